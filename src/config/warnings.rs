//! What a configuration may say, but hardly means.

use super::Config;

impl Config {
    pub fn warnings(&self) -> Vec<String> {
        let (is_exporting, has_samples) =
            (!self.exporters().is_empty(), self.sample_sockets().next().is_some());
        let has_gateways = !self.next_hops.is_empty() || !self.interfaces.is_empty();
        let doubts = [
            (
                self.openflow.is_none() && !is_exporting && !has_samples,
                "the daemon would do nothing; add [openflow] for such a switch, or [sflow], [ipfix] \
                 or [netflow] to watch traffic",
            ),
            (
                self.routes.files.is_empty()
                    && self.routes.updates.is_empty()
                    && self.static_routes.is_empty()
                    && self.interfaces.is_empty()
                    && self.wait_for_routers().is_none(),
                "there are no routes; add [routes] files, [bmp], or a [[bgp.neighbor]] that feeds the table",
            ),
            (
                self.openflow.is_some() && !has_gateways,
                "with no [[next_hop]] and no [[interface]], no packet can be forwarded",
            ),
            (
                is_exporting && !has_samples,
                "with no [sflow], [ipfix] or [netflow], only pinned routes are exported",
            ),
        ];
        let external =
            self.feeding_neighbors().filter(|(bgp, it)| is_exporting && it.asn != bgp.asn);
        let external = external.map(|(_, it)| {
            format!(
                "{} feeds by eBGP, which hides routes such as those with NO_EXPORT, so that their \
                 covers take their traffic; feed by iBGP, as to a route-reflector client",
                it.address
            )
        });
        doubts
            .into_iter()
            .filter(|it| it.0)
            .map(|it| it.1.into())
            .chain(external)
            .chain(self.uneven_reach())
            .collect()
    }
}
