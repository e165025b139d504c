//! What hosts see of an instance, in attributes of their own beside its document.
//!
//! These writes leave the document's version alone. They apply only while the instance is placed on
//! the host in question, and never replace what a later heartbeat wrote.

use aws_sdk_dynamodb::error::ProvideErrorMetadata;
use aws_sdk_dynamodb::operation::update_item::builders::UpdateItemFluentBuilder;
use wellhouse_model::instance::{Instance, Observation};
use wellhouse_model::{Context, HostId, Result};

use crate::connection::failure;
use crate::document::{Item, number, string, text};
use crate::write::contended;
use crate::{Key, Store, retry_contended, schema};

/// Each host numbers its own heartbeats.
const NOT_OVERTAKEN: &str = "#host = :host AND \
    (attribute_not_exists(observed_by) OR observed_by <> :host OR observed_sequence <= :sequence)";

/// What was said of an earlier primary does not count.
pub(crate) fn absorb(instance: &mut Instance, item: &Item) -> Result<()> {
    let host = instance.placement.as_ref().map(|placement| placement.host.to_string());
    let names_its_host = |attribute| host.is_some() && string(item, attribute) == host.as_ref();
    let observed = string(item, "observed").filter(|_| names_its_host("observed_by"));
    instance.observed =
        observed.map(|json| serde_json::from_str(json)).transpose().or_internal("read an observation")?;
    instance.host_silent = names_its_host("host_silent");
    instance.forget_passed_fault();
    instance.take_observed_version();
    Ok(())
}

impl Store {
    /// Records what the heartbeat with this `sequence` number said. Sequence 0 is for a worker's
    /// first sight of a server, and yields to every heartbeat.
    pub async fn observe(
        &self,
        key: Key<Instance>,
        host: HostId,
        sequence: u64,
        seen: Observation,
    ) -> Result<()> {
        let seen = serde_json::to_string(&seen).or_internal("encode an observation")?;
        let request = self
            .beside(&key, host, sequence)
            .update_expression("SET observed = :observed, observed_by = :host, observed_sequence = :sequence REMOVE host_silent")
            .expression_attribute_values(":observed", text(seen));
        send(request).await
    }

    /// Records that nothing has been heard since the heartbeat with this `sequence` number.
    pub async fn mark_host_silent(&self, key: Key<Instance>, host: HostId, sequence: u64) -> Result<()> {
        send(self.beside(&key, host, sequence).update_expression("SET host_silent = :host")).await
    }

    fn beside(&self, key: &Key<Instance>, host: HostId, sequence: u64) -> UpdateItemFluentBuilder {
        self.client
            .update_item()
            .table_name(&self.table)
            .set_key(Some(key.attributes()))
            .condition_expression(NOT_OVERTAKEN)
            .expression_attribute_names("#host", schema::BY_HOST.partition)
            .expression_attribute_values(":host", text(host))
            .expression_attribute_values(":sequence", number(sequence))
    }
}

async fn send(request: UpdateItemFluentBuilder) -> Result<()> {
    retry_contended(|| async {
        let Err(error) = request.clone().send().await else { return Ok(()) };
        match error.code() {
            // The instance is gone, or there is newer news.
            Some("ConditionalCheckFailedException") => Ok(()),
            Some("TransactionConflictException") => Err(contended()),
            _ => Err(failure(error)),
        }
    })
    .await
}
