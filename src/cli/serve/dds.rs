//! The flags for the DDS bridge.

use waystation::Participant;
use waystation_dds::cdr::Representation;
use waystation_dds::{Autodispose, Bridge, Monitor, PerTopic, Settings};

use super::values::size;
use crate::cli::failure::Failure;

const DDS: &str = "DDS (in a build with the feature `dds`)";

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// Join this DDS domain: store what its writers publish, and offer that to late readers
    #[arg(long, env = "WAYSTATION_DDS_DOMAIN", value_name = "N", help_heading = DDS)]
    #[arg(value_parser = clap::value_parser!(u32).range(0..=Settings::MAX_DOMAIN.into()))]
    dds_domain: Option<u32>,
    /// Bridge only the topics that match, and offer those too that did not come from DDS; may be
    /// repeated [default: every DDS topic]
    #[arg(long, env = "WAYSTATION_DDS_TOPICS", value_name = "GLOB", value_delimiter = ',')]
    #[arg(help_heading = DDS)]
    dds_topics: Vec<String>,
    /// Offer samples in xcdr1 or xcdr2; may be repeated [default: as they came, or as their type
    /// needs]
    #[arg(long, env = "WAYSTATION_DDS_REPRESENTATION", value_name = "[GLOB=]CDR")]
    #[arg(help_heading = DDS, value_delimiter = ',', value_parser = representation)]
    dds_representation: Vec<(String, Representation)>,
    /// Whether to apply or ignore the disposes that DDS makes when a writer exits or unregisters;
    /// may be repeated [default: ignore]
    #[arg(long, env = "WAYSTATION_DDS_AUTODISPOSE", value_name = "[GLOB=]WHAT")]
    #[arg(help_heading = DDS, value_delimiter = ',', value_parser = autodispose)]
    dds_autodispose: Vec<(String, Autodispose)>,
    /// The memory for the history that late DDS readers get of one topic [default: 64MiB]
    #[arg(long, env = "WAYSTATION_DDS_MAX_HISTORY", value_name = "SIZE")]
    #[arg(help_heading = DDS, value_parser = size)]
    dds_max_history: Option<usize>,
}

fn rule<T: Copy>(text: &str, choices: [(&str, T); 2]) -> Result<(String, T), String> {
    let (pattern, word) = text.rsplit_once('=').unwrap_or(("*", text));
    let [(first, _), (second, _)] = choices;
    let choice = choices.into_iter().find(|(name, _)| *name == word);
    let refusal = || format!("it takes {first} or {second}, alone or as in `plant/*={first}`");
    choice.map(|(_, value)| (pattern.to_owned(), value)).ok_or_else(refusal)
}

fn representation(text: &str) -> Result<(String, Representation), String> {
    rule(text, [("xcdr1", Representation::Xcdr1), ("xcdr2", Representation::Xcdr2)])
}

fn autodispose(text: &str) -> Result<(String, Autodispose), String> {
    rule(text, [("apply", Autodispose::Apply), ("ignore", Autodispose::Ignore)])
}

impl Args {
    /// `None` if no bridge is asked for.
    pub fn settings(&self) -> Result<Option<Settings>, Failure> {
        let Some(domain) = self.dds_domain else {
            let rules = self.dds_representation.len() + self.dds_autodispose.len();
            return match rules > 0 || !self.dds_topics.is_empty() || self.dds_max_history.is_some()
            {
                true => Err(Failure::usage("the other --dds settings need --dds-domain")),
                false => Ok(None),
            };
        };
        Bridge::check().map_err(Failure::usage)?;
        let mut settings = Settings::new(domain);
        settings.topics = self.dds_topics.clone();
        settings.representation = PerTopic(self.dds_representation.clone());
        settings.autodispose = PerTopic(self.dds_autodispose.clone());
        settings.max_history_bytes = self.dds_max_history.unwrap_or(settings.max_history_bytes);
        Ok(Some(settings))
    }

    pub fn start(
        &self,
        node: &Participant,
        monitor: &Monitor,
        insecure: bool,
    ) -> Result<Option<Bridge>, Failure> {
        let Some(settings) = self.settings()? else { return Ok(None) };
        let bridge = Bridge::start(node.clone(), settings, monitor).map_err(Failure::new)?;
        if !insecure {
            tracing::warn!(
                "DDS has no authentication or encryption here: whoever can reach this machine's network can \
                 read and write the bridged topics; narrow that with --dds-topics and CYCLONEDDS_URI"
            );
        }
        Ok(Some(bridge))
    }
}
