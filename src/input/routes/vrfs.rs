//! Chooses one of the tables in a listing, which may come in any order.

use crate::input::text::sheet::is_among;
use crate::table::Family;

/// What routers call their main table. One without a name is the main one too.
const MAIN: [&str; 10] =
    ["", "0", "default", "main", "master", "master4", "master6", "global", "public", "_public_"];
/// The tables whose names are kept for a message. Any further ones share a place.
const MOST_NAMED: usize = 20;
/// Until the wanted table comes, the first ones may turn out to be the only one of their family.
const CANDIDATES: usize = 2;

/// Which table a route is in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Vrf {
    Wanted,
    /// By its place among the others.
    Other(u8),
}

#[derive(Default)]
pub struct Vrfs {
    wanted: Option<String>,
    /// Whether each table holds one address family, as in BIRD.
    pub is_per_family: bool,
    /// The one in the command that the output at hand follows.
    commanded: String,
    current: String,
    /// The first of SONiC's ASICs that was named.
    asic: Option<String>,
    /// What [`Self::current`] has found for the current name.
    known: Option<Vrf>,
    /// The wanted table's name, once it has come.
    found: Option<String>,
    /// Each with whether it has routes of IPv4 and of IPv6.
    others: Vec<(String, [bool; 2])>,
}

impl Vrfs {
    pub fn new(wanted: Option<String>) -> Self {
        Self { wanted, ..Self::default() }
    }

    /// What follows is the output of `command`.
    pub fn command(&mut self, command: &str) {
        let name = command.split_whitespace().skip_while(|&word| word != "vrf").nth(1);
        let name = name.map(|name| name.trim_matches(['"', '\'']));
        self.commanded = name.filter(|name| !["all", "*"].contains(name)).unwrap_or("").into();
        self.enter("");
    }

    /// The routes that follow are in the table `name`, or in that of the command if it is empty.
    pub fn enter(&mut self, name: &str) {
        let name = if name.is_empty() { &self.commanded } else { name };
        if self.current != name {
            (self.current, self.known) = (name.into(), None);
        }
    }

    /// The same for a table that the output gives only a number.
    pub fn enter_unless_commanded(&mut self, number: &str) {
        self.enter(if self.commanded.is_empty() { number } else { "" });
    }

    /// The same for a table that counts as listed even if no route follows.
    pub fn announce(&mut self, name: &str) {
        self.enter(name);
        self.current();
    }

    /// Fails if `heading` starts the tables of a second ASIC, whose names repeat those of the first.
    pub fn check_asic(&mut self, heading: &str) -> Result<(), String> {
        let name = heading.trim_end_matches(':');
        let is_asic = name.strip_prefix("asic").is_some_and(|number| number.parse::<u8>().is_ok());
        if is_asic && self.asic.get_or_insert_with(|| name.into()) != name {
            return Err(
                "it lists a table for each ASIC; give the output of `show ip route -n asic0`"
                    .into(),
            );
        }
        Ok(())
    }

    /// The table of a route that is listed now.
    #[inline]
    pub fn of_route(&mut self, family: Family) -> Vrf {
        let vrf = self.current();
        if let Vrf::Other(place) = vrf
            && let Some((_, families)) = self.others.get_mut(usize::from(place))
        {
            families[family as usize] = true;
        }
        vrf
    }

    #[inline]
    pub fn current(&mut self) -> Vrf {
        self.known.unwrap_or_else(|| self.look_up())
    }

    fn look_up(&mut self) -> Vrf {
        let (name, wanted) = (&self.current, self.wanted.as_deref().unwrap_or_default());
        let is_of_pair = self.is_per_family && name.strip_suffix(['4', '6']) == Some(wanted);
        if name == wanted || is_of_pair || is_among(name, &MAIN) && is_among(wanted, &MAIN) {
            self.found.get_or_insert_with(|| name.clone());
            return *self.known.insert(Vrf::Wanted);
        }
        let place = self.others.iter().position(|it| it.0 == *name).unwrap_or(self.others.len());
        if place == self.others.len() && place < MOST_NAMED {
            self.others.push((name.clone(), [false; 2]));
        }
        *self.known.insert(Vrf::Other(place as u8))
    }

    /// Whether the routes of `vrf` are used, as far as the tables so far tell.
    #[inline]
    pub fn may_serve(&self, vrf: Vrf) -> bool {
        vrf == Vrf::Wanted || self.found.is_none() && self.others.len() <= CANDIDATES
    }

    /// Fails at the end of a listing that leaves the choice open.
    pub fn check(&self) -> Result<(), String> {
        let is_only = match (&self.others[..], &self.wanted) {
            ([], _) | ([_], None) => true,
            ([(name, _)], Some(_)) => name.is_empty(),
            ([(_, a), (_, b)], None) => self.is_per_family && !(a[0] && b[0] || a[1] && b[1]),
            _ => false,
        };
        let lacking =
            self.wanted.as_ref().map_or("default, main or master".into(), |it| format!("{it:?}"));
        let complaint = || {
            format!(
                "no VRF or table here is called {lacking}; {}",
                self.advice().unwrap_or_default()
            )
        };
        if self.found.is_some() || is_only { Ok(()) } else { Err(complaint()) }
    }

    /// How to choose another table, if there is one.
    pub fn advice(&self) -> Option<String> {
        let name = |(name, _): &(String, _)| {
            format!("{:?}", if name.is_empty() { "default" } else { name })
        };
        let names: Vec<_> = self.others.iter().map(name).collect();
        let more = if names.len() == MOST_NAMED { " or another" } else { "" };
        (!names.is_empty()).then(|| {
            format!("choose {}{more} with --vrf, or with `vrf` under [routes]", names.join(", "))
        })
    }

    /// The name of the table that served, if it has one.
    pub fn chosen(&self) -> Option<&str> {
        let name = self.found.as_ref().or(self.others.first().map(|it| &it.0))?;
        (!name.is_empty()).then_some(name)
    }
}
