//! A configuration resolved into what the daemon runs, and what can be checked before it does.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use super::registry;
use crate::config::{Config, Problem, require};
use crate::feed::FeedSpec;
use crate::feed::files::FilesSpec;
use crate::net::Protocol;
use crate::switch::Features;
use crate::table::Community;
use crate::target::openflow::Layout;
use crate::target::{Exporter, TargetSpec};

pub struct Setup {
    pub config: Arc<Config>,
    pub files: Arc<FilesSpec>,
    pub feeds: Vec<FeedSpec>,
    pub targets: Vec<TargetSpec>,
}

impl Setup {
    pub fn resolve(config: Config) -> Result<Self, Problem> {
        let config = Arc::new(config);
        let cache = &config.cache;
        let cause = "missing field `capacity`; give [cache] the slots that the switch has";
        let needs_capacity = |needs: bool| {
            require(!needs || cache.capacity().is_some(), config.cache_span.clone(), cause)
        };
        let mut named =
            config.openflow.iter().flat_map(|openflow| openflow.datapath_ids.iter().flatten());
        let has_others =
            named.any(|&id| config.members().all(|member| member.datapath_id != Some(id)));
        needs_capacity(config.members().next().is_none() || has_others)?;
        if let Some(kernel) = &config.kernel {
            require(cfg!(target_os = "linux"), kernel.span(), "[kernel] needs Linux; remove it")?;
        }
        Layout::check(&config)?;
        let relay = Default::default();
        let (feeds, targets) =
            (registry::feeds(&config, &relay), registry::targets(&config, &relay)?);
        needs_capacity(targets.iter().any(|target| target.member.seat.is_none()))?;
        let mut exporters = Vec::new();
        for Exporter { name, abilities, section: (span, noun) } in
            targets.iter().flat_map(|target| &target.exporter)
        {
            let policy = (cache.policy().name, cache.policy().least_needs());
            let outcome =
                abilities.check_policy(policy, &cache.miss_next_hops, "[cache] miss_next_hops");
            outcome.map_err(|cause| (span.clone(), format!("{noun} {cause}")))?;
            exporters.push((name.clone(), *abilities));
        }
        let files =
            Arc::new(FilesSpec { config: config.clone(), exporters, is_alone: feeds.is_empty() });
        Ok(Self { config, files, feeds, targets })
    }

    #[cfg(any(test, feature = "fuzzing"))]
    pub fn parse(text: &str) -> Result<Arc<Self>, crate::config::ConfigError> {
        Config::parse("test.toml".as_ref(), text, Self::resolve).map(Arc::new)
    }

    /// How long to wait at the start for the feeds' tables, unless files give one.
    pub fn patience(&self) -> Option<Duration> {
        self.feeds
            .iter()
            .map(|feed| feed.patience)
            .max()
            .filter(|_| self.config.routes.files.is_empty())
    }

    /// The TCP sockets of feeds and targets.
    pub fn listeners(&self) -> impl Iterator<Item = (Protocol, SocketAddr)> {
        let openflow =
            self.config.openflow.iter().map(|openflow| (Protocol::OPENFLOW, openflow.listen.0));
        let bgp = self.config.bgp.iter().filter_map(|bgp| Some((Protocol::BGP, bgp.listen?.0)));
        openflow.chain(bgp).chain(self.feeds.iter().filter_map(|feed| feed.listen))
    }

    /// Those at which routers, and switches that take routes, reach the agent.
    pub fn bound_addresses(&self) -> Vec<IpAddr> {
        let streams = self.listeners().filter(|&(protocol, _)| protocol != Protocol::OPENFLOW);
        let samples = self.config.sample_sockets().map(|(_, listen, _)| listen.0);
        let listening =
            samples.chain(streams.map(|(_, address)| address)).map(|address| address.ip());
        let dialing = self.config.neighbors().filter_map(|(_, neighbor)| neighbor.local_address);
        listening.chain(dialing).map(|address| address.to_canonical()).collect()
    }

    /// What a configuration may say, but hardly means.
    pub fn warnings(&self) -> Vec<String> {
        let config = &self.config;
        let (is_exporting, has_samples) = (!self.files.exporters.is_empty(), config.has_samples());
        let has_gateways = !config.next_hops.is_empty() || !config.interfaces.is_empty();
        let has_files = !config.routes.files.is_empty() || !config.routes.updates.is_empty();
        let has_own_routes = !config.static_routes.is_empty() || !config.interfaces.is_empty();
        let has_only_forwarding_tables = !has_files
            && !self.feeds.is_empty()
            && config.bmp.is_none()
            && config.feeding_neighbors().next().is_none();
        let rules = config.cache.pin_rules();
        let pins_by_attributes = !rules.origins.is_empty()
            || rules.communities.iter().any(|&community| community != Community::BLACKHOLE);
        let doubts = [
            (
                config.openflow.is_none() && self.targets.is_empty() && !has_samples,
                "the daemon would do nothing; add [openflow] for such a switch, or [sflow], [ipfix], \
                 [netflow] or [sampler] to watch traffic",
            ),
            (
                !has_files && !has_own_routes && self.feeds.is_empty(),
                "there are no routes; add [routes] kernel_table or files, [fpm], [bmp], or a [[bgp.neighbor]] that feeds the table",
            ),
            (
                config.openflow.is_some() && !has_gateways,
                "with no [[next_hop]] and no [[interface]], no packet can be forwarded",
            ),
            (
                has_only_forwarding_tables && pins_by_attributes,
                "a forwarding table has no communities or origins, so of those pins only \"blackhole\" \
                 works; pin by prefix, or have the router put those routes into its main table",
            ),
            (
                config.cache.policy().learns()
                    && config.cache.miss_next_hops.is_empty()
                    && config.cache.entries.is_none()
                    && self.files.exporters.iter().any(|(_, to)| to.features == Features::ALL),
                "with no miss_next_hops, adaptive caches only whole routes; name them, and the same \
                 slots hold far more",
            ),
            (
                is_exporting && !has_samples,
                "with no [sflow], [ipfix], [netflow] or [sampler], only pinned routes are exported",
            ),
        ];
        let external =
            config.feeding_neighbors().filter(|(bgp, peer)| is_exporting && peer.asn != bgp.asn);
        let external = external.map(|(_, peer)| {
            format!(
                "{} feeds by eBGP, which hides routes such as those with NO_EXPORT, so that their \
                 covers take their traffic; feed by iBGP, as to a route-reflector client",
                peer.address
            )
        });
        let doubts = doubts.into_iter().filter(|&(holds, _)| holds).map(|(_, doubt)| doubt.into());
        doubts.chain(external).chain(config.uneven_reach()).collect()
    }
}
