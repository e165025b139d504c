use std::collections::HashMap;
use std::time::{Duration, Instant};

use aws_sdk_dynamodb::error::ProvideErrorMetadata;
use aws_sdk_dynamodb::operation::transact_write_items::TransactWriteItemsError;
use aws_sdk_dynamodb::types::{ConditionCheck, Delete, TransactWriteItem, Update};
use backon::{ExponentialBuilder, Retryable};
use uuid::Uuid;
use wellhouse_model::event::{Event, Outcome, Subject};
use wellhouse_model::job::Job;
use wellhouse_model::{Context, Error, ErrorKind, JobId, Result, Time};

use crate::connection::failure;
use crate::document::{Item, VERSION, text};
use crate::{Document, Key, Store, Stored, journal};

/// Writes that happen together or not at all, and only if no document that is given to it has changed since it was
/// read. It can name each document once.
pub struct Transaction {
    table: String,
    /// Random, so that a write whose answer was lost recognises itself when the SDK repeats it.
    version: String,
    actions: Vec<TransactWriteItem>,
    /// Those that it adds. Each needs a message once it has been committed, for when it is due.
    pub jobs: Vec<(JobId, Time)>,
    /// What it changes in a user's eyes, the foremost first.
    subjects: Vec<Subject>,
    event_days: u16,
}

impl Transaction {
    pub fn save<T: Document>(&mut self, stored: &Stored<T>) -> Result<()> {
        let update = self.update(stored)?;
        self.actions.push(TransactWriteItem::builder().update(update).build());
        self.note_subject(stored, stored.version.is_none());
        Ok(())
    }

    pub fn record(&mut self, draft: Event) -> Result<()> {
        journal::stamp(draft, self.event_days).map_or(Ok(()), |event| self.insert(event))
    }

    pub fn subjects(&self) -> &[Subject] {
        &self.subjects
    }

    /// Something that is made or removed comes before what is only updated with it, such as its source.
    fn note_subject<T: Document>(&mut self, stored: &Stored<T>, is_foremost: bool) {
        let place = if is_foremost { 0 } else { self.subjects.len() };
        self.subjects.splice(place..place, stored.subject());
    }

    pub fn insert<T: Document>(&mut self, document: T) -> Result<()> {
        self.save(&Stored::new(document))
    }

    pub fn enqueue(&mut self, job: Job) -> Result<()> {
        self.jobs.push((job.id, job.due));
        self.insert(job)
    }

    pub fn delete<T: Document>(&mut self, stored: &Stored<T>) -> Result<()> {
        let delete = Delete::builder()
            .table_name(&self.table)
            .set_key(Some(stored.key().attributes()))
            .condition_expression("#version = :read")
            .expression_attribute_names("#version", VERSION)
            .expression_attribute_values(":read", text(stored.version.as_deref().unwrap_or_default()))
            .build();
        self.actions
            .push(TransactWriteItem::builder().delete(delete.or_internal("delete a record")?).build());
        self.note_subject(stored, true);
        Ok(())
    }

    /// Makes the transaction depend on a document that it leaves as it is.
    pub fn require_unchanged<T: Document>(&mut self, stored: &Stored<T>) -> Result<()> {
        let check = ConditionCheck::builder()
            .table_name(&self.table)
            .set_key(Some(stored.key().attributes()))
            .condition_expression("#version = :read")
            .expression_attribute_names("#version", VERSION)
            .expression_attribute_values(":read", text(stored.version.as_deref().unwrap_or_default()))
            .build();
        self.actions
            .push(TransactWriteItem::builder().condition_check(check.or_internal("check a record")?).build());
        Ok(())
    }

    /// An update rather than a put, which would wipe the attributes that hosts write.
    fn update<T: Document>(&self, stored: &Stored<T>) -> Result<Update> {
        let mut attributes = stored.encode()?;
        attributes.push((VERSION, Some(text(&self.version))));
        let (mut names, mut values) = (HashMap::new(), Item::new());
        let (mut set, mut remove) = (Vec::new(), Vec::new());
        for (name, value) in attributes {
            names.insert(format!("#{name}"), name.to_owned());
            match value {
                Some(value) => {
                    values.insert(format!(":{name}"), value);
                    set.push(format!("#{name} = :{name}"));
                }
                None => remove.push(format!("#{name}")),
            }
        }
        let mut expression = format!("SET {}", set.join(", "));
        if !remove.is_empty() {
            expression += &format!(" REMOVE {}", remove.join(", "));
        }
        let condition = match &stored.version {
            Some(read) => {
                values.insert(":read".into(), text(read));
                "#version IN (:read, :version)"
            }
            None => "attribute_not_exists(#version) OR #version = :version",
        };
        Update::builder()
            .table_name(&self.table)
            .set_key(Some(stored.key().attributes()))
            .update_expression(expression)
            .condition_expression(condition)
            .set_expression_attribute_names(Some(names))
            .set_expression_attribute_values(Some(values))
            .build()
            .or_internal("write a record")
    }
}

impl Store {
    pub fn transaction(&self) -> Transaction {
        Transaction {
            table: self.table.clone(),
            version: Uuid::new_v4().simple().to_string(),
            actions: vec![],
            jobs: vec![],
            subjects: vec![],
            event_days: self.event_days,
        }
    }

    /// Fails as [`ErrorKind::Contended`] if any of its documents changed after it was read.
    pub async fn commit(&self, mut transaction: Transaction) -> Result<()> {
        let subject = transaction.subjects.first().cloned();
        let Some((event, subject)) = subject.as_ref().and_then(journal::due_for).zip(subject) else {
            return self.transact(transaction).await;
        };
        let outcome = if transaction.jobs.is_empty() { Outcome::Done } else { Outcome::Accepted };
        transaction.record(Event { outcome, ..event })?;
        self.transact(transaction).await.map(|()| journal::mark_recorded(subject))
    }

    async fn transact(&self, transaction: Transaction) -> Result<()> {
        // DynamoDB would refuse it.
        if transaction.actions.is_empty() {
            return Ok(());
        }
        let request = self.client.transact_write_items().set_transact_items(Some(transaction.actions));
        let Err(error) = request.send().await else { return Ok(()) };
        let reasons = match error.as_service_error() {
            Some(TransactWriteItemsError::TransactionCanceledException(cancelled)) => {
                cancelled.cancellation_reasons()
            }
            _ => &[],
        };
        let with = |code| reasons.iter().find(|reason| reason.code() == Some(code));
        if let Some(reason) = with("ValidationError") {
            let cause = reason.message().unwrap_or_default().to_owned();
            return Err(Error::internal("A record could not be written.").because(cause));
        }
        let lost_a_race = with("ConditionalCheckFailed").or(with("TransactionConflict")).is_some();
        Err(if lost_a_race { contended() } else { failure(error) })
    }

    /// Writes a document in place of whatever is there.
    pub async fn replace<T: Document + Clone>(&self, document: &T) -> Result<()> {
        retry_contended(|| async {
            let mut stored = self.get(document.key()).await?.unwrap_or_else(|| Stored::new(document.clone()));
            *stored = document.clone();
            self.save(&mut stored).await
        })
        .await
    }

    /// Writes one document, with any event that is due for it, and leaves it ready for another write.
    pub async fn save<T: Document>(&self, stored: &mut Stored<T>) -> Result<()> {
        let is_due = |subject: &Subject| self.event_days > 0 && journal::due_for(subject).is_some();
        let Some(subject) = stored.subject_alone().filter(is_due) else {
            return self.save_alone(stored).await;
        };
        let mut transaction = self.transaction();
        let version = transaction.version.clone();
        transaction.save(stored)?;
        transaction.subjects = vec![subject];
        self.commit(transaction).await.map(|()| stored.version = Some(version))
    }

    /// It costs half as much as a transaction.
    pub(crate) async fn save_alone<T: Document>(&self, stored: &mut Stored<T>) -> Result<()> {
        let transaction = self.transaction();
        let update = transaction.update(stored)?;
        let request = self
            .client
            .update_item()
            .table_name(update.table_name)
            .set_key(Some(update.key))
            .update_expression(update.update_expression)
            .set_condition_expression(update.condition_expression)
            .set_expression_attribute_names(update.expression_attribute_names)
            .set_expression_attribute_values(update.expression_attribute_values);
        request.send().await.map_err(|error| match error.code() {
            Some("ConditionalCheckFailedException" | "TransactionConflictException") => contended(),
            _ => failure(error),
        })?;
        stored.version = Some(transaction.version);
        Ok(())
    }

    /// Removes a document unless it has changed since it was read.
    pub async fn delete<T: Document>(&self, stored: &Stored<T>) -> Result<()> {
        let mut transaction = self.transaction();
        transaction.delete(stored)?;
        self.commit(transaction).await
    }

    /// Removes a document whatever it holds now, for those that nothing else depends on.
    pub async fn discard<T: Document>(&self, key: Key<T>) -> Result<()> {
        let request = self.client.delete_item().table_name(&self.table).set_key(Some(key.attributes()));
        request.send().await.map(drop).map_err(failure)
    }
}

pub(crate) fn contended() -> Error {
    Error::new(ErrorKind::Contended, "Too many requests are changing this at once. Try again.")
}

/// Repeats `attempt`, which must read afresh each time, for as long as it loses races and an API
/// request can afford.
pub async fn retry_contended<T, F>(attempt: impl FnMut() -> F) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let give_up = Instant::now() + Duration::from_secs(15);
    let pauses = ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(5))
        .with_max_delay(Duration::from_millis(500))
        .with_jitter()
        .without_max_times();
    attempt.retry(pauses).when(|error| error.kind == ErrorKind::Contended && Instant::now() < give_up).await
}
