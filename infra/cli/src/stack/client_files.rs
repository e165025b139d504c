//! Credentials in the forms that clients read. They are written at each start, since the URL can change.

use std::path::Path;

use serde_json::json;
use wellhouse_service::Service;
use wellhouse_sys::files::write_private;

use super::stack_file::{Credentials, StackFile};

pub(crate) fn write(directory: &Path, service: &Service, stack: &StackFile) -> anyhow::Result<()> {
    let (url, region) = (&service.public_url, &service.region);
    let auth_url = format!("{url}/identity/v3");
    let credentials =
        json!({"url": url, "auth_url": auth_url, "region": region, "admin": stack.admin, "demo": stack.demo});
    write_private(&directory.join("credentials.json"), format!("{credentials:#}\n").as_bytes())?;

    let export =
        |(name, value): (&str, &str)| format!("export OS_{}={}\n", name.to_uppercase(), shell_word(value));
    let options = [("region_name", region.as_str()), ("identity_api_version", "3")];
    let openrc: String =
        login(&auth_url, stack.everyday_account()).into_iter().chain(options).map(export).collect();
    write_private(&directory.join("openrc"), openrc.as_bytes())?;

    // A JSON string is a YAML string.
    let cloud = |name: &str, account| {
        let login: String =
            login(&auth_url, account).map(|(key, value)| format!("      {key}: {}\n", json!(value))).concat();
        format!(
            "  {name}:\n    region_name: {}\n    identity_api_version: 3\n    auth:\n{login}",
            json!(region)
        )
    };
    let clouds = format!(
        "clouds:\n{}{}",
        cloud("wellhouse", stack.everyday_account()),
        cloud("wellhouse-admin", &stack.admin)
    );
    write_private(&directory.join("clouds.yaml"), clouds.as_bytes())
}

fn login<'a>(auth_url: &'a str, account: &'a Credentials) -> [(&'static str, &'a str); 6] {
    [
        ("auth_url", auth_url),
        ("username", &account.user),
        ("password", account.password.expose()),
        ("project_name", &account.project),
        ("user_domain_name", "Default"),
        ("project_domain_name", "Default"),
    ]
}

/// Text as one word for a POSIX shell.
pub(crate) fn shell_word(text: &str) -> String {
    if !text.is_empty()
        && text.chars().all(|character| character.is_ascii_alphanumeric() || "/._-:".contains(character))
    {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
