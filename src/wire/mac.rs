//! Ethernet addresses.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// Whether it can be the address of one station.
    pub fn is_unicast(self) -> bool {
        self.0[0] & 1 == 0 && self.0 != [0; 6]
    }
}

impl FromStr for Mac {
    type Err = &'static str;

    /// Reads `02:00:00:00:00:01`, `02-00-00-00-00-01` or `0200.0000.0001`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let groups: Vec<_> = text.split([':', '-', '.']).collect();
        let is_hex = |group: &&str| {
            group.len() * groups.len() == 12 && group.bytes().all(|b| b.is_ascii_hexdigit())
        };
        match u64::from_str_radix(&groups.concat(), 16).map(u64::to_be_bytes) {
            Ok([_, _, octets @ ..]) if groups.iter().all(is_hex) => Ok(Self(octets)),
            _ => Err("expected a MAC address such as 02:00:00:00:00:01"),
        }
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_are_read_and_others_are_not() {
        for text in ["02:00:00:00:0a:ff", "02-00-00-00-0A-FF", "0200.0000.0aff"] {
            assert_eq!(text.parse::<Mac>().unwrap().to_string(), "02:00:00:00:0a:ff");
        }
        for text in ["", "02:00:00:00:0a", "2:0:0:0:a:ff", "+2:00:00:00:0a:ff", "02:00:00:00:0a:fg"]
        {
            assert!(text.parse::<Mac>().is_err(), "{text}");
        }
    }
}
