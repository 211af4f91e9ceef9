//! Counts a neighbour's updates, and logs what is wrong with them.

use std::net::IpAddr;

use tracing::warn;

use crate::net::Throttle;
use crate::table::Timestamp;
use crate::wire::bgp::Update;

#[derive(Debug, Default)]
pub struct UpdateLog {
    pub count: u64,
    pub malformed: u64,
    fault_log: Throttle,
    rejection_log: Throttle,
}

impl UpdateLog {
    pub fn record(&mut self, update: &Update, neighbor: IpAddr, now: Timestamp) {
        self.count += 1;
        if let Some(fault) = update.fault {
            self.malformed += 1;
            if let Some(suppressed) = self.fault_log.admit(now) {
                let (reason, handling) = (fault.reason, fault.handling);
                warn!(%neighbor, reason, ?handling, suppressed, "malformed BGP update");
            }
        }
        let foreign = update.other_family.then_some("the address family was not negotiated");
        if let Some(reason) = update.rejection.or(foreign)
            && let Some(suppressed) = self.rejection_log.admit(now)
        {
            warn!(%neighbor, reason, suppressed, "BGP routes rejected");
        }
    }
}
