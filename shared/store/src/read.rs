use std::time::Duration;

use aws_sdk_dynamodb::types::KeysAndAttributes;
use wellhouse_model::page::{Page, Position, Window};
use wellhouse_model::{Context, Error, Result};

use crate::connection::failure;
use crate::document::{Item, string, text};
use crate::{Document, Key, KeyRange, Store, Stored, schema};

const MOST_IN_A_BATCH: usize = 100;

type Found<T> = Option<Stored<T>>;

impl Store {
    pub async fn get<T: Document>(&self, key: Key<T>) -> Result<Option<Stored<T>>> {
        let request = self.client.get_item().table_name(&self.table).consistent_read(true);
        let reply = request.set_key(Some(key.attributes())).send().await.map_err(failure)?;
        reply.item().map(Stored::decode).transpose()
    }

    /// Two documents in one round trip.
    pub async fn get_both<A: Document, B: Document>(
        &self,
        first: Key<A>,
        second: Key<B>,
    ) -> Result<(Found<A>, Found<B>)> {
        let items = self.get_batch(vec![first.attributes(), second.attributes()]).await?;
        Ok((pick(&items, &first)?, pick(&items, &second)?))
    }

    pub async fn get_three<A: Document, B: Document, C: Document>(
        &self,
        (first, second): (Key<A>, Key<B>),
        third: Key<C>,
    ) -> Result<((Found<A>, Found<B>), Found<C>)> {
        let items = self.get_batch(vec![first.attributes(), second.attributes(), third.attributes()]).await?;
        Ok(((pick(&items, &first)?, pick(&items, &second)?), pick(&items, &third)?))
    }

    /// Those that exist, in no order. No key may be given twice.
    pub async fn get_each<T: Document>(
        &self,
        keys: impl IntoIterator<Item = Key<T>>,
    ) -> Result<Vec<Stored<T>>> {
        let (keys, mut found) = (Vec::from_iter(keys.into_iter().map(|key| key.attributes())), Vec::new());
        for batch in keys.chunks(MOST_IN_A_BATCH) {
            for item in self.get_batch(batch.to_vec()).await? {
                found.push(Stored::decode(&item)?);
            }
        }
        Ok(found)
    }

    async fn get_batch(&self, mut keys: Vec<Item>) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        // Under throttling, DynamoDB answers for some keys and hands the rest back.
        for attempt in 0..6 {
            let wanted = KeysAndAttributes::builder().set_keys(Some(keys)).consistent_read(true).build();
            let request =
                self.client.batch_get_item().request_items(&self.table, wanted.or_internal("list keys")?);
            let reply = request.send().await.map_err(failure)?;
            items.extend(reply.responses.into_iter().flatten().flat_map(|(_, found)| found));
            keys = reply.unprocessed_keys.into_iter().flatten().flat_map(|(_, rest)| rest.keys).collect();
            if keys.is_empty() {
                return Ok(items);
            }
            tokio::time::sleep(Duration::from_millis(25 << attempt)).await;
        }
        Err(Error::unavailable("The service's records are being read too often."))
    }

    pub async fn all<T: Document>(&self, range: KeyRange<T>) -> Result<Vec<Stored<T>>> {
        self.between(range, None, None, usize::MAX).await
    }

    /// As [`Self::all`], for a caller that will not write them back.
    pub async fn list<T: Document>(&self, range: KeyRange<T>) -> Result<Vec<T>> {
        Ok(self.all(range).await?.into_iter().map(Stored::into_inner).collect())
    }

    /// At most `limit` documents whose ids lie between two bounds, both included.
    pub async fn between<T: Document>(
        &self,
        range: KeyRange<T>,
        first: Option<&str>,
        last: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Stored<T>>> {
        self.query(&range, (first, last), true, limit).await?.iter().map(Stored::decode).collect()
    }

    /// As [`Self::between`], from the last backwards.
    pub async fn latest<T: Document>(
        &self,
        range: KeyRange<T>,
        bounds: (Option<&str>, Option<&str>),
        limit: usize,
    ) -> Result<Vec<T>> {
        let items = self.query(&range, bounds, false, limit).await?;
        items.iter().map(|item| Stored::decode(item).map(Stored::into_inner)).collect()
    }

    /// The first `limit` up to `last`, for a round of work that one unreadable record must not stop.
    pub async fn sweep<T: Document>(
        &self,
        range: KeyRange<T>,
        last: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Stored<T>>> {
        let complain = |error: &Error| tracing::error!(error = error.chain(), "a record was passed over");
        let items = self.query(&range, (None, last), true, limit).await?;
        Ok(items.iter().filter_map(|item| Stored::decode(item).inspect_err(complain).ok()).collect())
    }

    pub async fn page<T: Document>(&self, range: KeyRange<T>, window: &Window) -> Result<Page<T>> {
        let (bounds, forward) = match &window.position {
            Position::Start => ((None, None), true),
            Position::After(marker) => ((Some(marker.as_str()), None), true),
            Position::Before(marker) => ((None, Some(marker.as_str())), false),
        };
        // The marker's own item, the page, and one more to see whether the list goes on.
        let items = self.query(&range, bounds, forward, window.limit.saturating_add(2)).await?;
        let sort = range.index.map_or(schema::SORT, |index| index.sort);
        let with_id = |item: &Item| {
            let id = string(item, sort).and_then(|position| position.split_once('#'));
            Ok((id.map_or("", |(_, id)| id).to_owned(), Stored::<T>::decode(item)?.into_inner()))
        };
        let documents = items.iter().map(with_id).collect::<Result<Vec<(String, T)>>>()?;
        Ok(window.cut(documents, |(id, _)| id.clone()).map(|(_, document)| document))
    }

    async fn query<T>(
        &self,
        range: &KeyRange<T>,
        (first, last): (Option<&str>, Option<&str>),
        forward: bool,
        limit: usize,
    ) -> Result<Vec<Item>> {
        // `$` follows `#`, so this sorts after every id of the kind.
        let end = || format!("{}$", range.kind);
        let request = self
            .client
            .query()
            .table_name(&self.table)
            .set_index_name(range.index.map(|index| index.name.to_owned()))
            .consistent_read(range.index.is_none())
            .scan_index_forward(forward)
            .key_condition_expression("#partition = :partition AND #sort BETWEEN :first AND :last")
            .expression_attribute_names("#partition", range.index.map_or(schema::PARTITION, |i| i.partition))
            .expression_attribute_names("#sort", range.index.map_or(schema::SORT, |index| index.sort))
            .expression_attribute_values(":partition", text(&range.partition))
            .expression_attribute_values(":first", text(range.position(first.unwrap_or_default())))
            .expression_attribute_values(":last", text(last.map_or_else(end, |id| range.position(id))));

        let (mut items, mut resume) = (Vec::new(), None);
        // A reply ends at 1 MB, whatever the limit.
        loop {
            let remaining = i32::try_from(limit - items.len()).ok();
            let reply = request.clone().set_limit(remaining).set_exclusive_start_key(resume).send().await;
            let reply = reply.map_err(failure)?;
            items.extend(reply.items.into_iter().flatten());
            resume = reply.last_evaluated_key;
            if resume.is_none() || items.len() >= limit {
                return Ok(items);
            }
        }
    }
}

fn pick<T: Document>(items: &[Item], key: &Key<T>) -> Result<Found<T>> {
    items.iter().find(|item| key.identifies(item)).map(Stored::decode).transpose()
}
