//! Lets a primary that was lost follow its successor without a copy. It may hold writes that the successor never got.

use async_trait::async_trait;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::Result;
use wellhouse_sys::sandbox::Sandbox;

use crate::home::ServerHome;

pub enum Rewound {
    /// It holds nothing that its upstream lacks.
    Fits,
    /// Only the server's own recovery can show what it holds.
    Unknown,
}

#[async_trait]
pub trait Rejoining {
    /// On the successor, before the other's [`Self::rewind`].
    async fn offer_rewind(&self, _home: &ServerHome) -> Result<()> {
        Ok(())
    }

    /// Takes back what the upstream of `spec` lacks, where the engine can. No server may be running, and after a failure
    /// the data is of no use. `networked` can reach the upstream.
    async fn rewind(
        &self,
        home: &ServerHome,
        spec: &NodeSpec,
        networked: &Sandbox,
    ) -> anyhow::Result<Rewound>;

    /// For the start that follows [`Rewound::Unknown`].
    fn arguments_for_rejoining(&self) -> Vec<String> {
        Vec::new()
    }
}
