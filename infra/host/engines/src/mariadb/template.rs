use std::fs::{self, File};
use std::path::{Path, PathBuf};

use tokio::process::Command;
use wellhouse_sys::tool::{self, USUAL_LIMIT, run, run_with};

use super::Mariadb;
use crate::mysql_family::sql::WRITE_COLLATIONS;
use crate::template::give_to;
use crate::{Engine, ServerHome, ServicePasswords};
use wellhouse_sys::sandbox::DATA;

pub(super) const INSTALLER: &str = "mariadb-install-db";
pub(super) const COLLATIONS: &str = "collations.tsv";

/// `mariadb.sys` must stay, as the definer of the view `mysql.user`. The `sys` schema is half of the
/// files, and no tenant could use it.
const STRIP: &str = "\
DROP DATABASE IF EXISTS sys;
DELETE FROM mysql.global_priv WHERE User <> 'mariadb.sys';
DELETE FROM mysql.proxies_priv;
UPDATE mysql.global_priv SET Priv = JSON_SET(Priv, '$.authentication_string', 'invalid');
";

impl Mariadb {
    pub(super) async fn build_template(&self, work: PathBuf) -> anyhow::Result<()> {
        install(&self.build.server, &work).await?;
        give_to(&work.join(DATA), self.sandbox.owner())?;
        self.sandbox.furnish(&work, &[])?;
        let home = ServerHome {
            directory: work,
            passwords: ServicePasswords::generate()?,
            sandbox: self.sandbox.clone(),
            lower_case_names: false,
        };
        let server = self.start_scratch(&home, "").await?;
        server.stop_after(self.bring_up_to_date(&home).await.map_err(Into::into)).await?;
        // Nobody is to know the passwords that the service's accounts have until a copy's first start.
        self.sandbox.furnish(&home.directory, &[])
    }
}

async fn install(server: &Path, work: &Path) -> anyhow::Result<()> {
    fs::write(work.join("strip.sql"), format!("{STRIP}{WRITE_COLLATIONS} '../{COLLATIONS}';\n"))?;

    // Relative paths, because the installer is a shell script that trips over spaces.
    let common = ["--no-defaults", "--datadir=./data", "--tmpdir=../", "--innodb-use-native-aio=0"];
    let mut install = tool::named(INSTALLER)?;
    run(install.args(common).args(["--skip-test-db", "--skip-name-resolve"]).current_dir(work)).await?;
    let mut strip = Command::new(server);
    strip.args(common).arg("--bootstrap").current_dir(work);
    run_with(&mut strip, File::open(work.join("strip.sql"))?.into(), USUAL_LIMIT).await.map(drop)
}
