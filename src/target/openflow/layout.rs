//! Which entries and groups the agent owns in a switch, and what they look like.

use std::sync::{Arc, Mutex};

use crate::config::{
    Config, DatapathId, GROUP_IDS, HopName, MemberSpec, OpenFlow, Problem, StaticHop, require,
};
use crate::net::Throttle;
use crate::switch::Action;
use crate::table::{Family, Prefix, Table};
use crate::target::router::{Gateway, Gateways};
use crate::wire::host::{NEIGHBOR_ADVERTISEMENT, NEIGHBOR_SOLICITATION, martians};
use crate::wire::openflow::{Command, Egress, Match, Owner, Request, Treatment};

const LAST_TABLE: u8 = 254;
const TABLE_MISS_PRIORITY: u16 = 0;
/// That of a default route. Each bit of prefix length adds one.
const ROUTE_PRIORITY: u16 = 100;
const DROP_PRIORITY: u16 = 300;
pub const PUNT_PRIORITY: u16 = 65_000;

/// What is the same for every switch, or what holds for one member of a fabric.
pub struct Layout {
    pub config: OpenFlow,
    pub owner: Owner,
    pub gateways: Arc<Gateways>,
    /// The priority and match of each entry outside the policy but the lease, the most needed first.
    pub fixed: Vec<(u16, Match)>,
    /// The table that misses pass through, and where they go from there while no agent runs.
    pub fallback: Option<(u8, Gateway)>,
    pub refusal_log: Mutex<Throttle>,
    /// The index and name of the member that it is for.
    pub member: Option<(usize, String)>,
    /// What takes its place once a member has said who it is.
    pub of_members: Vec<(DatapathId, Arc<Self>)>,
}

impl Layout {
    pub fn new(config: &Config) -> Self {
        let of_member = |seat| Arc::new(Self::of(config, &config.member(Some(seat)), &[]));
        let members = config.members().enumerate();
        let of_members =
            members.filter_map(|(seat, member)| Some((member.datapath_id?, of_member(seat))));
        Self { of_members: of_members.collect(), ..Self::of(config, &config.member(None), &[]) }
    }

    /// For one switch, whose gateways were among the `former` ones.
    pub fn of(config: &Config, member: &MemberSpec, former: &[StaticHop]) -> Self {
        let openflow = config.openflow.clone().unwrap_or_default();
        let gateways = Arc::new(Gateways::new(member, former));
        let fallback = openflow.fallback_next_hop.as_ref().and_then(|name| {
            let HopName::Named(next_hop) = name.get_ref() else { return None };
            Some((openflow.table + 1, gateways.of(Some(next_hop))?))
        });
        Self {
            fallback,
            member: member.seat.clone(),
            of_members: Vec::new(),
            owner: Owner { table: openflow.table, cookie: openflow.cookie.get() },
            config: openflow,
            fixed: fixed_entries(&gateways),
            gateways,
            refusal_log: Mutex::default(),
        }
    }

    /// Checks that every switch can reach `fallback_next_hop`.
    pub fn check(config: &Config) -> Result<(), Problem> {
        let openflow = config.openflow.as_ref();
        let Some(name) = openflow.and_then(|it| it.fallback_next_hop.as_ref()) else {
            return Ok(());
        };
        let layout = Self::new(config);
        let cause =
            "fallback_next_hop needs the table after `table`, and there is none; lower `table`";
        require(layout.owner.table < LAST_TABLE, name.span(), cause)?;
        let is_reached = match &layout.of_members[..] {
            [] => layout.fallback.is_some(),
            members => members.iter().all(|(_, member)| member.fallback.is_some()),
        };
        let cause = "nothing leads to this next hop; name one that has a [[next_hop]], or is on the \
                     network of an [[interface]]";
        require(is_reached, name.span(), cause)
    }

    pub fn admit(&self, id: DatapathId) -> Result<(), String> {
        let is_listed = self.config.datapath_ids.as_ref().is_none_or(|all| all.contains(&id));
        is_listed
            .then_some(())
            .ok_or_else(|| format!("the datapath id {id} is not in datapath_ids"))
    }

    /// The gateways that `action` forwards to, or else whether it drops its packets.
    pub fn gateways_of(&self, table: &Table, action: Action) -> Result<Vec<Gateway>, bool> {
        let id = match action {
            Action::Forward(id) => id,
            Action::Detour(link) => {
                return self.gateways.of_link(link).map(|it| vec![it]).ok_or(false);
            }
            Action::Drop | Action::Punt => return Err(action == Action::Drop),
        };
        let all = self.gateways.all(table.resolve(id));
        if all.is_empty() { Err(self.gateways.discards(table.resolve(id))) } else { Ok(all) }
    }

    /// The ids to try for the group of `gateways`. The first follows from their names, so that a
    /// restarted agent can tell where an entry leads.
    pub fn group_ids(&self, gateways: &[Gateway]) -> impl Iterator<Item = u32> {
        let names: Vec<_> = gateways.iter().map(|&it| self.gateways.name(it)).collect();
        let mut crc = flate2::Crc::new();
        crc.update(names.join("+").as_bytes());
        (crc.sum() % GROUP_IDS..).map(|offset| self.config.first_group + offset % GROUP_IDS)
    }

    pub fn owns_group(&self, id: u32) -> bool {
        id.checked_sub(self.config.first_group).is_some_and(|offset| offset < GROUP_IDS)
    }

    pub fn flow(
        &self,
        command: Command,
        (priority, matches): (u16, Match),
        treatment: Treatment,
    ) -> Request<'static> {
        Request::Flow { command, owner: self.owner, priority, matches, treatment, hard_timeout: 0 }
    }

    pub fn group(&self, command: Command, id: u32, egresses: &[Egress]) -> Request<'static> {
        Request::Group { command, id, egresses: egresses.into(), hairpin: self.config.hairpin }
    }

    /// The fixed entries. Of them only table-miss goes through the meter.
    pub fn fixed_flows(&self, punt: Treatment) -> impl Iterator<Item = Request<'static>> {
        self.fixed.iter().map(move |place| {
            let treatment = match place.0 {
                TABLE_MISS_PRIORITY => punt,
                DROP_PRIORITY => Treatment::Drop,
                _ => Treatment::Controller { meter: None },
            };
            self.flow(Command::Add, place.clone(), treatment)
        })
    }
}

/// The priority and match of the entry for `prefix`.
pub fn place(prefix: Prefix) -> (u16, Match) {
    (ROUTE_PRIORITY + u16::from(prefix.length()), Match::Destination(prefix))
}

/// The prefix that has this [`place`], if any has.
pub fn prefix_at(priority: u16, matches: &Match) -> Option<Prefix> {
    match *matches {
        Match::Destination(prefix) if place(prefix).0 == priority => Some(prefix),
        _ => None,
    }
}

fn fixed_entries(gateways: &Gateways) -> Vec<(u16, Match)> {
    let mut own: Vec<_> = gateways.interfaces.iter().flat_map(|it| it.own_addresses()).collect();
    own.sort_unstable();
    own.dedup();
    let mut punted = Vec::new();
    if !own.is_empty() {
        punted.push(Match::Arp);
        punted.extend([NEIGHBOR_SOLICITATION, NEIGHBOR_ADVERTISEMENT].map(Match::Icmpv6));
        punted.extend(own.into_iter().map(|address| Match::Destination(Prefix::host(address))));
    }
    let dropped = (martians().map(Match::Destination))
        .chain([Family::V4, Family::V6].map(Match::ToGroup))
        .chain(martians().map(Match::Source));
    let punts = punted.into_iter().map(|matches| (PUNT_PRIORITY, matches));
    let drops = dropped.map(|matches| (DROP_PRIORITY, matches));
    [(TABLE_MISS_PRIORITY, Match::All)].into_iter().chain(punts).chain(drops).collect()
}
