//! Checks what no single value of the configuration shows.

use std::net::SocketAddr;

use super::text::{Problem, require, unique};
use super::{Config, HopName, MemberSpec, Neighbor, fabric};
use crate::fabric::Placement;
use crate::policy::PolicyKind;
use crate::table::Prefix;

pub(super) fn for_daemon(config: &Config) -> Result<(), Problem> {
    fabric::check(config, config.placement() == Placement::Pooled)?;
    fabric::check_live(config)?;
    let seats = (0..config.switches.len()).map(Some);
    let mut members = seats.chain(config.switches.is_empty().then_some(None));
    members.try_for_each(|seat| check_member(config, &config.member(seat)))?;
    if let Some(speed) = &config.routes.speed {
        require(*speed.get_ref() > 0.0, speed.span(), "expected a speed above 0")?;
    }
    if let Some(table) = &config.routes.kernel_table {
        require(cfg!(target_os = "linux"), table.span(), "kernel_table needs Linux; remove it")?;
        let written = config.kernel.as_ref().map(|kernel| kernel.get_ref().place().table);
        let cause = "[kernel] writes to this table, which has every route already; have the routing \
                     suite put its BGP routes into another, such as 100, and name that here";
        require(written != config.routes.kernel_table(), table.span(), cause)?;
    }
    if let Some(sampler) = &config.sampler {
        require(cfg!(target_os = "linux"), sampler.span(), "[sampler] needs Linux; remove it")?;
    }
    check_fpm(config)?;
    config.export.iter().try_for_each(|export| export.get_ref().check())?;
    let neighbors = config.bgp.as_ref().map_or(&[][..], |bgp| &bgp.neighbors);
    unique(neighbors, |neighbor| neighbor.address, "this neighbour is configured twice")?;
    neighbors.iter().try_for_each(|section| {
        let cause = check_neighbor(section.get_ref(), config.cache.policy());
        cause.map_or(Ok(()), |cause| Err((section.span(), cause)))
    })
}

fn check_fpm(config: &Config) -> Result<(), Problem> {
    let Some(section) = &config.fpm else { return Ok(()) };
    let (fpm, routes) = (section.get_ref(), &config.routes);
    let is_alone = routes.files.is_empty()
        && routes.updates.is_empty()
        && routes.kernel_table.is_none()
        && config.static_routes.is_empty()
        && config.interfaces.is_empty()
        && config.bmp.is_none()
        && config.feeding_neighbors().next().is_none();
    let is_own = |to: SocketAddr, own: SocketAddr| {
        to.port() == own.port()
            && (to.ip() == own.ip() || own.ip().is_unspecified() && to.ip().is_loopback())
    };
    let is_local = fpm.allow.iter().all(|allowed| allowed.first().is_loopback());
    let cause = match fpm.forward {
        Some(forward) if is_own(forward.0, fpm.listen.0) => {
            "forward is the agent's own address; set listen to another port, and send zebra there"
        }
        Some(_) if !is_alone => {
            "the listener can get only routes that zebra has sent; remove the other sources of routes"
        }
        None if fpm.sweep => "sweep needs forward",
        _ if config.kernel.is_some() && !is_local => {
            "zebra's routes name the interfaces of its machine, so with [kernel] allow only loopback"
        }
        _ => return Ok(()),
    };
    Err((section.span(), cause.into()))
}

fn check_member(config: &Config, member: &MemberSpec) -> Result<(), Problem> {
    unique(&member.next_hops, |hop| hop.address.clone(), "this next hop is pinned twice")?;
    unique(&config.static_routes, |route| route.prefix, "this prefix has two [[route]] sections")?;
    unique(
        &member.interfaces,
        |interface| interface.port.0,
        "this port has two [[interface]] sections",
    )?;
    let cache = &member.cache;
    if let Some(alpha) = cache.alpha.as_ref().filter(|it| it.get_ref().fixed().is_none())
        && !(cache.policy().learns() && cache.max_writes_per_second.is_some())
    {
        let cause = "\"auto\" needs policy = \"adaptive\" and max_writes_per_second";
        return Err((alpha.span(), cause.into()));
    }
    if let Some(entries) = &cache.entries {
        cache
            .policy()
            .check_entries(*entries.get_ref())
            .map_err(|cause| (entries.span(), cause))?;
    }
    check_networks(config, member)
}

fn check_neighbor(neighbor: &Neighbor, policy: PolicyKind) -> Option<String> {
    let &Neighbor { address, local_address, announce, allow_invented_prefixes, .. } = neighbor;
    let marks = neighbor.community.is_some() || neighbor.no_advertise.is_some();
    Some(if local_address.is_some_and(|local| local.is_ipv4() != address.is_ipv4()) {
        "local_address is not of the neighbour's address family".into()
    } else if neighbor.password.is_some() && neighbor.password_file.is_some() {
        "this neighbour has both password and password_file; remove one".into()
    } else if announce && (neighbor.add_path || neighbor.pin) {
        "add_path and pin are for a neighbour that feeds the table, not for one with announce = true".into()
    } else if !announce && (marks || allow_invented_prefixes) {
        "no_advertise, community and allow_invented_prefixes need announce = true".into()
    } else if announce && policy.least_needs().invented_prefixes && !allow_invented_prefixes {
        format!(
            "{} invents prefixes, which would draw other networks' traffic if they leaked; use a \
             policy such as adaptive, or set allow_invented_prefixes = true",
            policy.name
        )
    } else {
        return None;
    })
}

fn check_networks(config: &Config, member: &MemberSpec) -> Result<(), Problem> {
    let mut earlier: Vec<Prefix> = Vec::new();
    for interface in &member.interfaces {
        let networks = interface.get_ref().addresses.iter().map(|&net| Prefix::from(net));
        let networks: Vec<_> =
            networks.filter(|network| !crate::wire::host::is_link_local(network.first())).collect();
        for network in &networks {
            if let Some(other) =
                earlier.iter().find(|other| other.covers(*network) || network.covers(**other))
            {
                return Err((
                    interface.span(),
                    format!(
                        "{network} overlaps {other} on another interface; give each its own network"
                    ),
                ));
            }
        }
        earlier.extend(networks);
    }
    for route in &config.static_routes {
        let (prefix, span) = (route.get_ref().prefix, route.span());
        let cause = format!("{prefix} is the network of an [[interface]]; remove this route");
        require(!earlier.contains(&prefix), span.clone(), &cause)?;
        let is_named = route.get_ref().next_hop != HopName::Any;
        require(is_named, span, "a route needs one next hop; \"*\" is for [[next_hop]]")?;
    }
    Ok(())
}
