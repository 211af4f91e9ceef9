//! sFlow version 5. Only flow samples count; counters and discarded packets are passed over.

use std::net::IpAddr;

use sflow_parser::SampleData;
use sflow_parser::models::record_flows::HeaderProtocol;
use sflow_parser::models::{Address, FlowData, FlowRecord};

use super::{Decoder, Exporter, Flow, Malformed};
use crate::wire::frame::{self, Link};

impl Decoder {
    pub(super) fn sflow(&mut self, from: Exporter, datagram: &[u8]) -> Result<(), Malformed> {
        let datagram = sflow_parser::parse_datagram(datagram).or(Err("it is not valid sFlow"))?;
        for sample in &datagram.samples {
            let (rate, records) = match &sample.sample_data {
                SampleData::FlowSample(it) => (it.sampling_rate, &it.flow_records),
                SampleData::FlowSampleExpanded(it) => (it.sampling_rate, &it.flow_records),
                _ => continue,
            };
            let (destination, bytes) = records.iter().find_map(packet).unzip();
            let bytes = bytes.unwrap_or(0).into();
            self.flows.push(Flow { destination, packets: 1, bytes, rate: rate.into() });
        }
        // A relay sends for several agents.
        let address = match datagram.agent_address {
            Address::IPv4(agent) => agent.into(),
            Address::IPv6(agent) => agent.into(),
            Address::Unknown => from.address,
        };
        let exporter = Exporter { address, domain: datagram.sub_agent_id, ..from };
        self.counts.lost += self.sequences.advance(exporter, datagram.sequence_number, 1);
        Ok(())
    }
}

/// The destination and the length.
fn packet(record: &FlowRecord) -> Option<(IpAddr, u32)> {
    let sampled = match &record.flow_data {
        FlowData::SampledHeader(sampled) => sampled,
        FlowData::SampledIpv4(it) => return Some((it.dst_ip.into(), it.length)),
        FlowData::SampledIpv6(it) => return Some((it.dst_ip.into(), it.length)),
        _ => return None,
    };
    let link = match sampled.protocol {
        HeaderProtocol::EthernetIso88023 => Link::Ethernet,
        HeaderProtocol::Ipv4 | HeaderProtocol::Ipv6 => Link::RawIp,
        HeaderProtocol::Ppp | HeaderProtocol::Pos => Link::Ppp,
        HeaderProtocol::Mpls => Link::Mpls,
        _ => return None,
    };
    Some((frame::content(link, &sampled.header).destination()?, sampled.frame_length))
}
