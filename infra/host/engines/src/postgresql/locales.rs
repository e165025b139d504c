use std::collections::BTreeSet;

use wellhouse_model::engine::locale_in;
use wellhouse_sys::tool;

/// The system's locales that have UTF-8, such as `en_US`. Without the tool that lists them, it has none.
pub(super) async fn installed() -> anyhow::Result<BTreeSet<String>> {
    let Ok(mut tool) = tool::named("locale") else { return Ok(BTreeSet::new()) };
    Ok(tool::run(tool.arg("--all-locales")).await?.lines().filter_map(locale_in).collect())
}
