//! Where traffic has gone, and the share of it that each of those places will get next.
//!
//! A *cell* is a /24, or a /48, unless longer routes divide that. Its *count* grows by one for a sample,
//! and by less for each further one in the same tick, so that no single burst weighs much.

use std::net::IpAddr;

use super::super::activity::Tick;
use super::super::blocks::Blocks;
use crate::table::{Prefix, RouteId, Table};

/// Cells are classed by powers of two: of their count, and of the part of the run that they have been idle.
const COUNTS: usize = 8;
const RECENCIES: usize = 10;
/// Counts fade over so many for each known cell, and so many more.
const MEMORY_PER_CELL: f64 = 32.0;
const LEAST_MEMORY: f64 = 10_000.0;
/// The part of each class's record that outlasts a sweep.
const RECORD_KEPT: f64 = 0.7;
/// A guess weighs as much as a record of so many counts.
const GUESS_WEIGHT: f64 = 50.0;

#[derive(Clone, Copy, Default)]
struct Cell {
    /// Multiplied by the [`Demand::scale`] of the time, so that fading touches no cell.
    count: f64,
    tick: Tick,
    samples_in_tick: f32,
    /// What it has counted since the last forecast.
    fresh: f32,
    last: Option<LastForecast>,
}

#[derive(Clone, Copy)]
struct LastForecast {
    class: [u8; 2],
    /// Its share of all counts, and [`Demand::heard`], at the time.
    share: f32,
    heard: f64,
}

/// What the cells of a class have got after a forecast, and what their shares would have given them.
#[derive(Clone, Copy, Default)]
struct Record {
    got: f64,
    due: f64,
}

impl Record {
    fn ratio(self, guess: f64) -> f64 {
        (self.got + GUESS_WEIGHT * guess) / (self.due + GUESS_WEIGHT)
    }
}

/// A cell, and its share of the traffic to come.
pub struct Seen {
    pub cell: Prefix,
    pub share: f32,
    pub tick: Tick,
}

pub struct Demand {
    cells: Blocks<Cell>,
    /// All that was ever counted.
    pub heard: f64,
    /// What has not faded of that and of the ticks, each multiplied by `scale`.
    total: f64,
    ticks: f64,
    scale: f64,
    faded_at: (f64, Tick),
    records: [[Record; RECENCIES]; COUNTS],
    /// Of late: the cells that were new, and all that was counted.
    novelty: Record,
    /// Of late: how many more active ticks of a cell have followed one another than chance explains, and all.
    runs: Record,
}

impl Default for Demand {
    fn default() -> Self {
        let (cells, heard, total, ticks, faded_at, records, novelty, runs) = Default::default();
        Self { cells, heard, total, ticks, scale: 1.0, faded_at, records, novelty, runs }
    }
}

impl Demand {
    pub fn len(&self) -> usize {
        self.cells.records.len()
    }

    #[inline]
    pub fn count(
        &mut self,
        (address, route): (IpAddr, Option<RouteId>),
        samples: f32,
        table: &Table,
        now: Tick,
    ) {
        let place = self.cells.find_or_add(address, || table.cell(address, route));
        let ticks = self.span(now) * self.scale;
        let cell = &mut self.cells.records[place];
        if cell.count == 0.0 || cell.tick != now {
            let goes_on = cell.count > 0.0 && cell.tick.wrapping_add(1) == now;
            self.runs.got += f64::from(u8::from(goes_on)) - (cell.count / ticks).min(1.0);
            self.runs.due += 1.0;
        }
        let before = if cell.tick == now { cell.samples_in_tick } else { 0.0 };
        let gain = (before + samples).sqrt() - before.sqrt();
        self.novelty.got += f64::from(u8::from(cell.count == 0.0));
        (cell.tick, cell.samples_in_tick, cell.fresh) = (now, before + samples, cell.fresh + gain);
        let gain = f64::from(gain);
        cell.count += gain * self.scale;
        self.total += gain * self.scale;
        self.heard += gain;
        self.novelty.due += gain;
    }

    /// Keeps the busier half of the cells, if there are over `most`.
    pub fn prune(&mut self, most: usize) {
        if self.len() > most {
            self.cells.halve(|cell| cell.count);
        }
    }

    /// Due at the start of each sweep.
    pub fn fade(&mut self, now: Tick) {
        let (heard, tick) = std::mem::replace(&mut self.faded_at, (self.heard, now));
        self.ticks += f64::from(now.wrapping_sub(tick)) * self.scale;
        if self.heard == heard {
            return;
        }
        let memory = MEMORY_PER_CELL * self.len() as f64 + LEAST_MEMORY;
        self.scale *= 1.0 + (self.heard - heard) / memory;
        if self.scale > 1e100 {
            let scale = std::mem::replace(&mut self.scale, 1.0);
            let counts = self.cells.records.iter_mut().map(|cell| &mut cell.count);
            let all = counts.chain([&mut self.total, &mut self.ticks]);
            all.for_each(|count| *count = (*count / scale).max(f64::MIN_POSITIVE));
        }
        let fade = |record: &mut Record, kept| {
            (record.got, record.due) = (record.got * kept, record.due * kept)
        };
        self.records.iter_mut().flatten().for_each(|record| fade(record, RECORD_KEPT));
        fade(&mut self.novelty, RECORD_KEPT / 2.0);
        fade(&mut self.runs, RECORD_KEPT / 2.0);
    }

    /// About the share of the counts that come in bursts of more than a tick.
    pub fn burst_share(&self) -> f64 {
        self.runs.ratio(0.0)
    }

    /// The ticks that the counts come from.
    pub fn span(&self, now: Tick) -> f64 {
        (self.ticks / self.scale + f64::from(now.wrapping_sub(self.faded_at.1))).max(1.0)
    }

    pub fn per_tick(&self, now: Tick) -> f64 {
        self.total / self.scale / self.span(now)
    }

    /// The share that will go to cells which have had nothing yet (Good and Turing).
    pub fn unseen_share(&self) -> f64 {
        (self.novelty.got + 1.0) / (self.novelty.due + 1.0)
    }

    /// The cells inside `area`, in order. Each class learns how its last forecasts have turned out.
    pub fn forecast(&mut self, area: Prefix, now: Tick) -> Vec<Seen> {
        let (mut seen, span) = (Vec::new(), self.span(now));
        let of_counts = self.records.map(|records| {
            records.iter().fold(Record::default(), |sum, it| Record {
                got: sum.got + it.got,
                due: sum.due + it.due,
            })
        });
        for place in Vec::from_iter(self.cells.places_within(area)) {
            let prefix = self.cells.prefix(place);
            let cell = &mut self.cells.records[place];
            if let Some(LastForecast { class: [count, recency], share, heard }) = cell.last {
                let record = &mut self.records[usize::from(count)][usize::from(recency)];
                record.got += f64::from(cell.fresh);
                record.due += f64::from(share) * (self.heard - heard);
            }
            let (count, idle) = (cell.count / self.scale, f64::from(now.wrapping_sub(cell.tick)));
            let class = [
                ((2.0 * count - 0.5).max(1.0) as u32, COUNTS),
                ((span / (idle + 1.0)).max(1.0) as u32, RECENCIES),
            ];
            let class @ [size, recency] =
                class.map(|(value, classes)| (value.ilog2() as usize).min(classes - 1));
            // A cell that was seen once is mostly one of very many that are seen rarely.
            let of_size = of_counts[size].ratio(1.0 - 0.5 / count.max(1.0));
            let (share, ratio) =
                (cell.count / self.total, self.records[size][recency].ratio(of_size));
            let last = LastForecast {
                class: class.map(|it| it as u8),
                share: share as f32,
                heard: self.heard,
            };
            (cell.last, cell.fresh) = (Some(last), 0.0);
            seen.push(Seen { cell: prefix, share: (share * ratio) as f32, tick: cell.tick });
        }
        seen
    }
}
