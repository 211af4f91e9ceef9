//! Asks a running daemon over HTTP.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};

use crate::config::Listen;

const PATIENCE: Duration = Duration::from_secs(10);
/// For the entries of many large switches.
const MOST_BYTES: u64 = 4 << 30;

#[derive(clap::Args)]
pub struct Daemon {
    /// The daemon's `[http] listen` address
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9653")]
    http: Listen,
}

impl Daemon {
    pub fn ask(&self, path: &str, query: &[(&str, String)]) -> Result<String> {
        let address = self.http.0;
        let unreachable = |cause| {
            anyhow!(
                "cannot ask the daemon at {address} ({cause}); start it with an [http] section, or give its address with --http"
            )
        };
        // A proxy from the environment could not reach the daemon's loopback.
        let client = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_global(Some(PATIENCE))
            .build()
            .new_agent();
        let request = client.get(format!("http://{address}/{path}"));
        let mut answer = request.query_pairs(query.iter().cloned()).call().map_err(unreachable)?;
        let body = answer.body_mut().with_config().limit(MOST_BYTES);
        let text = body.read_to_string().map_err(unreachable)?;
        if !answer.status().is_success() {
            let cause = text.lines().next().filter(|line| !line.starts_with('<'));
            let cause =
                cause.map_or_else(|| self.is_another(), |it| it.chars().take(500).collect());
            bail!("{cause} (HTTP {} from {address})", answer.status().as_u16());
        }
        Ok(text)
    }

    /// The cause of an answer that makes no sense.
    pub fn is_another(&self) -> String {
        format!("what answers at {} is not this rulecache", self.http.0)
    }
}
