use wellhouse_sys::sandbox::{Confined, TMP};

use super::config::SOCKET;
use crate::{AGENT, ServerHome, words};

/// A tool that logs in to the server in `home` as the service.
pub(crate) fn client(
    home: &ServerHome,
    program: std::path::PathBuf,
    options: &str,
    readable: &[&str],
) -> anyhow::Result<Confined> {
    let arguments = words(&format!("--no-defaults --socket=../run/{SOCKET} --user={AGENT} {options}"));
    Ok(home.tool(program, arguments, &[TMP], readable)?.env("MYSQL_PWD", home.passwords.agent.expose()))
}
