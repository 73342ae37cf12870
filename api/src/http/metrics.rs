//! `/metrics`. No label holds a topic, and the series per peer are capped.

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use axum::http::header;
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use waystation_node::{BackboneState, NodeInfo, PeerInfo, PeerState, TopicInfo};

use super::error::{ApiError, Refused};
use super::params::NoQuery;
use super::server::Front;

/// The peers that get series of their own. Those that are down or furthest behind come first.
const MAX_PEERS: usize = 100;

/// What the server has answered.
#[derive(Default)]
pub(super) struct Traffic(Mutex<Tally>);

#[derive(Debug, Clone, Default)]
struct Tally {
    statuses: BTreeMap<u16, u64>,
    refusals: BTreeMap<String, u64>,
}

impl Traffic {
    pub fn count(&self, response: &Response) {
        *self.0.lock().statuses.entry(response.status().as_u16()).or_default() += 1;
        if let Some(Refused(code)) = response.extensions().get() {
            self.count_refusal(code);
        }
    }

    /// `code` must come from a fixed list, and never from a client.
    pub fn count_refusal(&self, code: &str) {
        *self.0.lock().refusals.entry(code.to_owned()).or_default() += 1;
    }
}

/// The node's metrics, in Prometheus's text format.
#[utoipa::path(get, path = "/metrics",
    responses((status = 200, body = String, content_type = "text/plain")))]
pub(super) async fn metrics(
    front: axum::extract::State<std::sync::Arc<Front>>,
    _: NoQuery,
) -> Result<Response, ApiError> {
    let (node, http) = (&front.api()?.node, front.traffic.0.lock().clone());
    let state = Snapshot {
        node: front.api()?.info()?,
        topics: node.topics()?,
        peers: node.peers()?,
        publications: node.publications()?.len() as u64,
        subscriptions: node.subscriptions()?.len() as u64,
        http,
        dds: front.settings.dds.status(),
    };
    let (mut registry, mut out) = (Registry::with_prefix("waystation"), String::new());
    registry.register_collector(Box::new(state));
    text::encode_registry(&mut out, &registry).map_err(ApiError::internal)?;
    let media_type = "text/plain; version=0.0.4; charset=utf-8";
    Ok(([(header::CONTENT_TYPE, media_type)], with_whole_names(&out)).into_response())
}

/// The encoder writes OpenMetrics, whose comments name a counter without its `_total`. The older
/// format, which `promtool` and every scraper read, differs here only in that.
fn with_whole_names(open_metrics: &str) -> String {
    let types = open_metrics.lines().filter_map(|line| line.strip_prefix("# TYPE "));
    let counters: HashSet<_> = types.filter_map(|line| line.strip_suffix(" counter")).collect();
    let mend = |line: &str| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
        ["#", kind, name, rest] if counters.contains(name) => {
            format!("# {kind} {name}_total {rest}\n")
        }
        _ => format!("{line}\n"),
    };
    open_metrics.lines().map(mend).collect()
}

#[derive(Debug)]
struct Snapshot {
    node: NodeInfo,
    topics: Vec<TopicInfo>,
    peers: Vec<PeerInfo>,
    publications: u64,
    subscriptions: u64,
    http: Tally,
    dds: waystation_dds::Status,
}

impl Collector for Snapshot {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let mut out = Sheet(encoder);
        self.flow(&mut out)?;
        self.syncs(&mut out)?;
        self.holdings(&mut out)?;
        self.bridge(&mut out)?;
        self.backbone(&mut out)?;
        self.links(&mut out)
    }
}

impl Snapshot {
    fn flow(&self, out: &mut Sheet) -> fmt::Result {
        let (counters, gaps) = (&self.node.counters, &self.node.counters.gap_samples);
        let totals = [
            ("samples_written", "Samples written on this node.", counters.samples_written),
            (
                "samples_received",
                "Samples stored from peers and bundles.",
                counters.samples_received,
            ),
            ("samples_evicted", "Samples removed by a limit or a purge.", counters.samples_evicted),
            ("samples_expired", "Samples that outlived their lifespan.", counters.samples_expired),
            (
                "samples_superseded",
                "Samples replaced, or cleaned up after a dispose.",
                counters.samples_superseded,
            ),
            ("writes_refused", "Writes that the store refused.", counters.writes_refused),
        ];
        totals.into_iter().try_for_each(|(name, help, n)| out.one(name, help, counter(n)))?;
        let reasons = [
            ("superseded", gaps.superseded),
            ("evicted", gaps.evicted),
            ("expired", gaps.expired),
            ("corrupt", gaps.corrupt),
            ("unavailable", gaps.unavailable),
        ];
        let reasons = reasons.map(|(reason, n)| (reason, counter(n)));
        out.by("reason", "gap_samples", "Samples recorded as lost.", reasons)?;
        let statuses = self.http.statuses.iter().map(|(status, &n)| (status, counter(n)));
        out.by("status", "http_requests", "HTTP requests answered.", statuses)?;
        let refusals = self.http.refusals.iter().map(|(code, &n)| (code, counter(n)));
        out.by("code", "http_refusals", "HTTP requests and connections refused.", refusals)
    }

    fn syncs(&self, out: &mut Sheet) -> fmt::Result {
        let (syncs, mut below) = (&self.node.counters.syncs, 0);
        // The encoder takes each bucket's own count.
        let running = syncs.buckets.iter().copied().chain([(f64::INFINITY, syncs.count)]);
        let buckets: Vec<_> = running
            .map(|(bound, count)| {
                (bound, count.saturating_sub(std::mem::replace(&mut below, count)))
            })
            .collect();
        let help = "How long the log's syncs took.";
        out.0
            .encode_descriptor("sync_duration_seconds", help, None, MetricType::Histogram)?
            .encode_histogram::<NoLabelSet>(syncs.seconds, syncs.count, &buckets, None)
    }

    fn holdings(&self, out: &mut Sheet) -> fmt::Result {
        let NodeInfo { storage, warnings, started_at, .. } = &self.node;
        let sum =
            |of: fn(&TopicInfo) -> u64| self.topics.iter().map(of).fold(0, u64::saturating_add);
        let started = u64::try_from(started_at.unix_nanos() / 1_000_000_000).unwrap_or(0);
        let levels = [
            ("start_time_seconds", "When this run began, in Unix time.", started),
            ("warnings", "The warnings that /v1/node shows.", warnings.len() as u64),
            ("topics", "Topics known.", self.topics.len() as u64),
            (
                "topics_paused",
                "Topics not being taken from peers.",
                sum(|t| t.paused.is_some().into()),
            ),
            ("publications", "Data writers known, on any node.", self.publications),
            ("subscriptions", "Data readers known, on any node.", self.subscriptions),
            ("instances", "Instances that have samples.", sum(|t| t.instance_count)),
            ("samples_held", "Samples held.", sum(|t| t.sample_count)),
            (
                "samples_missing",
                "Samples that peers are still asked for.",
                sum(|t| t.missing_count),
            ),
            (
                "samples_damaged",
                "Missing samples that were lost to damage.",
                sum(|t| t.damaged_count),
            ),
            ("disk_bytes", "The size of the log and the index.", storage.disk_bytes),
            ("memory_bytes", "The size of the samples kept in memory.", storage.memory_bytes),
        ];
        let cap = storage.max_disk_bytes.map(|cap| ("max_disk_bytes", "The disk cap.", cap));
        levels.into_iter().chain(cap).try_for_each(|(name, help, n)| out.one(name, help, gauge(n)))
    }

    fn bridge(&self, out: &mut Sheet) -> fmt::Result {
        let Some(_) = self.dds.domain else { return Ok(()) };
        let outcomes = self.dds.samples.by_name().map(|(outcome, n)| (outcome, counter(n)));
        out.by("outcome", "dds_samples", "Samples that the DDS bridge handled.", outcomes)?;
        let topics = gauge(self.dds.topics.len() as u64);
        out.one("dds_topics", "Topics bridged to DDS.", topics)
    }

    fn backbone(&self, out: &mut Sheet) -> fmt::Result {
        let Some(hub) = &self.node.backbone else { return Ok(()) };
        let is_up = matches!(hub.state, BackboneState::Live | BackboneState::CatchingUp);
        let levels = [
            ("backbone_up", "Whether every shard is reached.", is_up.into()),
            ("backbone_shards_down", "Shards that cannot be reached.", hub.shards_down as u64),
            ("backbone_backlog_samples", "Samples not yet in the cluster.", hub.backlog),
            ("backbone_unread_messages", "The cluster's messages to read.", hub.unread_messages),
            ("backbone_shed_samples", "Samples served from the cluster alone.", hub.shed_samples),
        ];
        levels.into_iter().try_for_each(|(name, help, n)| out.one(name, help, gauge(n)))?;
        out.one("backbone_sent_bytes", "Bytes put into the cluster.", counter(hub.bytes_out))?;
        out.one("backbone_received_bytes", "Bytes read from the cluster.", counter(hub.bytes_in))
    }

    fn links(&self, out: &mut Sheet) -> fmt::Result {
        let states = [
            ("connecting", PeerState::Connecting),
            ("catching_up", PeerState::CatchingUp),
            ("live", PeerState::Live),
            ("down", PeerState::Down),
        ];
        let count = |state| self.peers.iter().filter(|peer| peer.state == state).count() as u64;
        let states = states.map(|(word, state)| (word, gauge(count(state))));
        out.by("state", "peers", "Links, and peers being dialled.", states)?;

        let peers = labelled(&self.peers);
        let each =
            |of: fn(&PeerInfo) -> u64| peers.iter().map(move |(label, peer)| (label, of(peer)));
        let levels = [
            ("peer_up", "Whether the link is up.", each(|peer| is_up(peer).into())),
            (
                "peer_lag_samples",
                "Samples that this node still wants from the peer.",
                each(|peer| peer.lag),
            ),
            (
                "peer_backlog_samples",
                "Samples that the peer still wants from this node.",
                each(|peer| peer.backlog),
            ),
        ];
        for (name, help, values) in levels {
            out.by("peer", name, help, values.map(|(label, n)| (label, gauge(n))))?;
        }
        let totals = [
            ("peer_received_bytes", "Bytes received from the peer.", each(|peer| peer.bytes_in)),
            ("peer_sent_bytes", "Bytes sent to the peer.", each(|peer| peer.bytes_out)),
        ];
        totals.into_iter().try_for_each(|(name, help, values)| {
            out.by("peer", name, help, values.map(|(label, n)| (label, counter(n))))
        })
    }
}

fn is_up(peer: &PeerInfo) -> bool {
    matches!(peer.state, PeerState::CatchingUp | PeerState::Live)
}

/// A dialled peer goes by its address. One that dials in goes by its key, since its port changes.
fn labelled(peers: &[PeerInfo]) -> Vec<(String, &PeerInfo)> {
    let label = |peer: &PeerInfo| match peer.dialled {
        true => Some(peer.address.clone()),
        false => peer.participant.map(|key| key.to_string()),
    };
    let distinct: BTreeMap<_, _> =
        peers.iter().filter_map(|peer| Some((label(peer)?, peer))).collect();
    let mut peers: Vec<_> = distinct.into_iter().collect();
    peers.sort_by_key(|(_, peer)| (is_up(peer), !peer.lag.max(peer.backlog)));
    peers.truncate(MAX_PEERS);
    peers
}

fn counter(total: u64) -> ConstCounter {
    ConstCounter::new(total)
}

fn gauge(level: u64) -> ConstGauge {
    ConstGauge::new(level.try_into().unwrap_or(i64::MAX))
}

struct Sheet<'a>(DescriptorEncoder<'a>);

impl Sheet<'_> {
    fn one(&mut self, name: &str, help: &str, value: impl EncodeMetric) -> fmt::Result {
        value.encode(self.0.encode_descriptor(name, help, None, value.metric_type())?)
    }

    /// A metric with one label.
    fn by(
        &mut self,
        label: &str,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (impl ToString, impl EncodeMetric)>,
    ) -> fmt::Result {
        let mut series = series.into_iter().peekable();
        let Some(kind) = series.peek().map(|(_, value)| value.metric_type()) else { return Ok(()) };
        let mut family = self.0.encode_descriptor(name, help, None, kind)?;
        series.try_for_each(|(text, value)| {
            value.encode(family.encode_family(&[(label, text.to_string())])?)
        })
    }
}
