use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Reply, given};
use wellhouse_model::Error;
use wellhouse_model::backup::Policy;
use wellhouse_model::instance::Instance;
use wellhouse_service::{InstanceUpdate, SpecChange};

use crate::addressed::Addressed;
use crate::words::{Started, hour_from, started};
use crate::{Routes, rules, spelling};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(show, set))
}

#[derive(Deserialize, Serialize, ToSchema)]
struct PolicyBody {
    backup_policy: PolicyFields,
    /// Only true. When the policy is turned off, its backups stay for their days.
    #[serde(skip_serializing)]
    reserve_backups: Option<bool>,
}

#[derive(Deserialize, Serialize, ToSchema)]
struct PolicyFields {
    /// 0 turns automatic backups off, and removes the archived logs.
    keep_days: i64,
    /// As in `08:15-09:15`, in UTC.
    #[serde(skip_serializing_if = "Option::is_none")]
    start_time: Option<String>,
    /// As in `1,2`, where 1 is Monday.
    #[serde(skip_serializing_if = "Option::is_none")]
    period: Option<String>,
}

/// Show the policy for automatic backups
#[utoipa::path(get, path = "/instances/{instance}/backups/policy", tag = "RDS", responses((status = 200, body = PolicyBody)))]
async fn show(call: Addressed) -> Json<PolicyBody> {
    let policy = call.instance.spec.backup_policy;
    let days = |policy: Policy| {
        Vec::from_iter((1..).zip(policy.weekdays).filter(|(_, is_on)| *is_on).map(|(day, _)| day.to_string()))
            .join(",")
    };
    let keep_days = policy.map_or(0, |policy| policy.keep_days.into());
    let is_true = |sent: &str| {
        policy.is_none_or(|policy| rules::weekdays(sent).is_ok_and(|days| days == policy.weekdays))
    };
    let period = spelling::sent(&call.instance, spelling::BACKUP_DAYS, is_true).or(policy.map(days));
    let backup_policy = PolicyFields { keep_days, start_time: backup_window(&call.instance), period };
    Json(PolicyBody { backup_policy, reserve_backups: None })
}

/// With no policy, it is the last that was sent.
pub(crate) fn backup_window(instance: &Instance) -> Option<String> {
    let own = instance.spec.backup_policy.map(|policy| hour_from(policy.start));
    own.or_else(|| spelling::sent(instance, spelling::BACKUP_WINDOW, |_| true))
}

/// Set the policy for automatic backups
#[utoipa::path(put, path = "/instances/{instance}/backups/policy", tag = "RDS", request_body = PolicyBody, responses((status = 200, body = Started)))]
async fn set(
    call: Addressed,
    Body(PolicyBody { backup_policy: fields, reserve_backups }): Body<PolicyBody>,
) -> Reply<Json<Started>> {
    if fields.keep_days == 0 && reserve_backups == Some(false) {
        return Err(Error::invalid(
            "The field 'reserve_backups' must be true: automatic backups stay for their days.",
        )
        .into());
    }
    let (window, days) = (given(fields.start_time), given(fields.period));
    let period = days.clone().or((fields.keep_days > 0).then(String::new));
    let policy = rules::backup_policy(fields.keep_days, window.as_deref(), period.as_deref())?;
    let job = call.modify(SpecChange { backup_policy: Some(policy), ..SpecChange::default() }).await?;
    let spellings = spelling::noted([(spelling::BACKUP_WINDOW, window), (spelling::BACKUP_DAYS, days)]);
    call.update(InstanceUpdate { spellings, ..InstanceUpdate::default() }).await?;
    Ok(started(job))
}
