use async_trait::async_trait;
use wellhouse_host_api::commands::BranchSetup;

use super::Mariadb;
use crate::mysql_family::branching::{self, BranchDialect};
use crate::{Branching, ServerHome};

#[async_trait]
impl Branching for Mariadb {
    async fn make_branch(&self, home: &ServerHome, setup: &BranchSetup) -> anyhow::Result<()> {
        branching::remove_parents_files(home)?;
        let server = self.start_scratch(home, &branching::options()).await?;
        server.stop_after(branching::prepare(self, home, setup).await).await
    }
}

impl BranchDialect for Mariadb {
    fn reset_log(&self) -> &'static str {
        "RESET MASTER; SET GLOBAL gtid_slave_pos = ''"
    }
}
