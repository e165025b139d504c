//! Names a request's event after its route, so that the same change has the same name in every API.

use axum::http::Method;

/// The word in a path for each kind of resource.
const NOUNS: [(&str, &[&str]); 15] = [
    ("backup", &["backups"]),
    ("credential", &["application_credentials"]),
    ("database", &["databases", "database"]),
    ("database_user", &["users", "db_user", "db-users", "db-user-role", "db_privilege", "root"]),
    ("datastore", &["datastore-versions"]),
    ("extension", &["extensions"]),
    ("instance", &["instances"]),
    ("project", &["projects"]),
    ("quota", &["quotas", "os-quota-sets"]),
    ("snapshot", &["snapshots"]),
    ("template", &["configurations"]),
    ("token", &["tokens"]),
    ("volume", &["volumes"]),
    ("volume_type", &["types"]),
    ("webhook", &["webhooks"]),
];

/// Routes that the nouns would name badly, by their method and their end. The first that fits counts.
const NAMED: [(&str, &str, &str); 41] = [
    ("GET", "/credentials", "instance.read_password"),
    ("GET", "/backup-files", "backup.download"),
    ("POST", "/auth/tokens", "user.login"),
    ("POST", "/v2.0/tokens", "user.login"),
    ("POST", "/v3/users", "user.create"),
    ("PATCH", "/v3/users/{id}", "user.update"),
    ("DELETE", "/v3/users/{id}", "user.delete"),
    ("POST", "/v3/users/{id}/password", "user.set_password"),
    ("PUT", "/roles/{role}", "user.grant"),
    ("DELETE", "/roles/{role}", "user.revoke"),
    ("POST", "/credentials", "instance.reset_password"),
    ("POST", "/password", "instance.reset_password"),
    ("POST", "/root", "instance.reset_password"),
    ("", "/users/{user}/databases", "database_user.grant"),
    ("", "/users/{user}/databases/{database}", "database_user.revoke"),
    ("POST", "/db_privilege", "database_user.grant"),
    ("DELETE", "/db_privilege", "database_user.revoke"),
    ("POST", "/db-user-role", "database_user.grant"),
    ("DELETE", "/db-user-role", "database_user.revoke"),
    ("", "/shutdown", "instance.stop"),
    ("", "/startup", "instance.start"),
    ("", "/db-upgrade", "instance.upgrade"),
    ("", "/major-upgrade", "instance.upgrade"),
    ("", "/major-version/upgrade", "instance.upgrade"),
    ("", "/major-version/inspection", "instance.rehearse"),
    ("", "/failover", "instance.switchover"),
    ("", "/recovery", "instance.restore"),
    ("", "/restore/tables", "instance.restore_tables"),
    ("", "/recycle-bin/{instance}/restore", "instance.undelete"),
    ("", "/recycle-bin/{instance}", "instance.purge"),
    ("", "{instance}/configurations", "instance.update"),
    ("", "/backups/policy", "instance.update"),
    ("", "/tags/action", "instance.update"),
    ("", "/apply", "template.apply"),
    ("", "/verify", "backup.verify"),
    ("", "/retry", "job.retry"),
    ("PUT", "/drain", "host.drain"),
    ("DELETE", "/drain", "host.undrain"),
    ("", "/evacuation", "host.evacuate"),
    ("", "/test", "webhook.test"),
    ("", "/sessions/{session}", "session.end"),
];

/// The verb of a route whose body says what to do, until that is known.
pub(crate) const ACTION: &str = "action";

pub(crate) fn of_route(method: &Method, route: &str) -> String {
    let fits = |own: &str| own == method.as_str() || (own.is_empty() && !method.is_safe());
    if let Some((.., name)) = NAMED.iter().find(|(own, end, _)| fits(own) && route.ends_with(end)) {
        return (*name).to_owned();
    }
    let words = route.rsplit('/').filter(|segment| !segment.starts_with('{')).enumerate();
    let noun_of = |word| NOUNS.iter().find(|(_, words)| words.contains(&word)).map(|(noun, _)| *noun);
    let (depth, noun) =
        words.filter_map(|(depth, word)| Some((depth, noun_of(word)?))).next().unwrap_or((0, "request"));
    let noun = if noun == "database_user" && route.contains("/v3/users") { "user" } else { noun };
    let verb = match (method, depth) {
        _ if method.is_safe() => "read",
        _ if route.ends_with("/action") => ACTION,
        (&Method::POST, 0) => "create",
        (&Method::DELETE, 0) => "delete",
        _ => "update",
    };
    format!("{noun}.{verb}")
}

/// The verb for the field that an action's body begins with.
pub(crate) fn of_action(field: &str) -> Option<String> {
    let verb = match field.trim_start_matches("os-") {
        "resize_flavor" | "enlarge_volume" => "resize",
        other => other,
    };
    let is_word =
        (1..=40).contains(&verb.len()) && verb.chars().all(|c| c.is_ascii_lowercase() || "_-".contains(c));
    is_word.then(|| verb.replace('-', "_"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_change_has_one_name_in_every_api() {
        for (request, name) in [
            ("DELETE /v1.0/{project}/instances/{instance}", "instance.delete"),
            ("DELETE /v3/{project}/instances/{instance}", "instance.delete"),
            ("DELETE /v1/instances/{instance}/databases/{database}", "database.delete"),
            ("DELETE /v3/{project}/instances/{instance}/database/{database}", "database.delete"),
            ("PUT /v3/{project}/instances/{instance}/port", "instance.update"),
            ("PUT /v3/{project}/instances/{instance}/configurations", "instance.update"),
            ("PUT /v3/{project}/configurations/{template}", "template.update"),
            ("POST /v1.0/{project}/instances/{instance}/users", "database_user.create"),
            ("POST /identity/v3/users", "user.create"),
            ("DELETE /v1/{project}/volumes/{id}/metadata/{key}", "volume.update"),
            ("GET /v3/{project}/instances/{instance}/errorlog", "instance.read"),
        ] {
            let (method, route) = request.split_once(' ').unwrap();
            assert_eq!(of_route(&method.parse().unwrap(), route), name, "{request}");
        }
    }
}
