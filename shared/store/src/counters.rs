//! Numbers that many writers add to, with no version to race for.

use std::collections::BTreeMap;

use aws_sdk_dynamodb::types::ReturnValue;
use wellhouse_model::{Context, Result, Time};

use crate::connection::failure;
use crate::document::{FORMAT, Item, number};
use crate::{Key, Store, schema};

impl Store {
    /// Adds one to a counter, and returns the sum.
    pub async fn count(&self, key: Key<u64>, expires: Time) -> Result<u64> {
        let request = self
            .client
            .update_item()
            .table_name(&self.table)
            .set_key(Some(key.attributes()))
            .update_expression("ADD tally :one SET #expires = :expires, #format = :one")
            .expression_attribute_names("#expires", schema::EXPIRES)
            .expression_attribute_names("#format", FORMAT)
            .expression_attribute_values(":one", number(1))
            .expression_attribute_values(":expires", number(expires.timestamp()))
            .return_values(ReturnValue::AllNew);
        read_tally(request.send().await.map_err(failure)?.attributes())
    }

    /// Adds to several sums in one item, which never expires.
    pub async fn add_to_sums(&self, key: Key<u64>, amounts: &BTreeMap<String, u64>) -> Result<()> {
        let terms = Vec::from_iter((0..amounts.len()).map(|index| format!("#n{index} :n{index}"))).join(", ");
        let mut request = self
            .client
            .update_item()
            .table_name(&self.table)
            .set_key(Some(key.attributes()))
            .update_expression(format!("ADD {terms} SET #format = :one"))
            .expression_attribute_names("#format", FORMAT)
            .expression_attribute_values(":one", number(1));
        for (index, (name, amount)) in amounts.iter().enumerate() {
            request = request
                .expression_attribute_names(format!("#n{index}"), name)
                .expression_attribute_values(format!(":n{index}"), number(amount));
        }
        request.send().await.map(drop).map_err(failure)
    }

    pub async fn sums(&self, key: Key<u64>) -> Result<BTreeMap<String, u64>> {
        let request = self.client.get_item().table_name(&self.table).set_key(Some(key.attributes()));
        let item = request.send().await.map_err(failure)?.item.into_iter().flatten();
        Ok(item.filter_map(|(name, value)| Some((name, value.as_n().ok()?.parse().ok()?))).collect())
    }

    pub async fn tally(&self, key: Key<u64>) -> Result<u64> {
        let request = self.client.get_item().table_name(&self.table).set_key(Some(key.attributes()));
        read_tally(request.send().await.map_err(failure)?.item())
    }
}

fn read_tally(counter: Option<&Item>) -> Result<u64> {
    let tally = counter.and_then(|item| item.get("tally")?.as_n().ok());
    tally.map_or(Ok(0), |tally| tally.parse().or_internal("read a counter"))
}
