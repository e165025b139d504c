//! Which roles a statement names. A dump of one database assumes them, and does not create them.

use crate::dump::Edit;

/// The service's own, which mean nothing on another server.
pub(super) fn is_services(role: &str) -> bool {
    role.starts_with("wellhouse.")
}

pub(super) fn is_built_in(role: &str) -> bool {
    role.starts_with("pg_")
}

pub(super) fn sets_owner(edit: &Edit) -> bool {
    edit.has(0, "ALTER") && edit.has(edit.len().saturating_sub(3), "OWNER TO")
}

pub(super) fn is_grant(edit: &Edit) -> bool {
    edit.begins_with_any(&["GRANT", "REVOKE", "ALTER DEFAULT PRIVILEGES"])
}

pub(super) fn is_membership(edit: &Edit) -> bool {
    edit.begins_with_any(&["GRANT", "REVOKE"]) && edit.after("ON").is_none()
}

pub(super) fn named_in(edit: &Edit) -> Vec<String> {
    let after = |words: &str| edit.after(words);
    let starts = if sets_owner(edit) {
        vec![Some(edit.len() - 1)]
    } else if is_grant(edit) {
        let grantees = ["TO", "FROM"].into_iter().flat_map(|word| edit.places_of(word)).max();
        vec![
            grantees.map(|place| edit.skip(place + 1, "GROUP")),
            after("FOR ROLE"),
            after("FOR USER"),
            is_membership(edit).then_some(1),
        ]
    } else if edit.begins_with_any(&["CREATE POLICY", "ALTER POLICY"]) && after("RENAME TO").is_none() {
        vec![after("TO").filter(|to| after("(").is_none_or(|condition| *to < condition))]
    } else if edit.begins_with_any(&["SET SESSION AUTHORIZATION", "CREATE SCHEMA"]) {
        vec![after("AUTHORIZATION")]
    } else if edit.has(0, "CREATE USER MAPPING") {
        vec![after("FOR")]
    } else if edit.begins_with_any(&["SET ROLE", "CREATE ROLE", "ALTER ROLE", "COMMENT ON ROLE"]) {
        vec![after("ROLE")]
    } else if edit.begins_with_any(&["CREATE USER", "ALTER USER"]) {
        vec![Some(2)]
    } else {
        Vec::new()
    };
    const NO_ROLES: [&str; 11] = [
        "PUBLIC",
        "CURRENT_USER",
        "CURRENT_ROLE",
        "SESSION_USER",
        "USER",
        "DEFAULT",
        "NONE",
        "ALL",
        "MAPPING",
        "ADMIN OPTION",
        "TO",
    ];
    let list_from = |start: usize| {
        std::iter::successors(Some(start), |place| edit.has(place + 1, ",").then_some(place + 2))
    };
    let places = starts.into_iter().flatten().flat_map(list_from);
    places
        .filter(|place| !NO_ROLES.iter().any(|word| edit.has(*place, word)))
        .filter_map(|place| edit.name(place))
        .collect()
}
