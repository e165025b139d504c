//! Makes a create safe to repeat: its client token is stored with what it made. Requests are compared
//! in their validated form, so that JSON, XML and the order of fields make no difference.

use chrono::{TimeDelta, Utc};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::watch::Sender;
use wellhouse_model::job::Job;
use wellhouse_model::receipt::{ClientToken, Receipt};
use wellhouse_model::{Context, Error, ErrorKind, JobId, ProjectId, Result};
use wellhouse_store::{Owned, Stored, Transaction, keys, retry_contended};

use crate::Service;

const KEPT_FOR: TimeDelta = TimeDelta::hours(24);

/// A new resource, any job that builds it, and what else must be written with the two.
pub(crate) struct Creation<T> {
    pub(crate) resource: T,
    pub(crate) job: Option<Job>,
    pub(crate) transaction: Transaction,
}

impl Service {
    /// Commits what `plan` makes under `id`, unless this request has been accepted before.
    pub(crate) async fn create_once<T: Owned, F: Future<Output = Result<Creation<T>>>>(
        &self,
        (project, id): (ProjectId, T::Id),
        token: Option<&ClientToken>,
        request: &(impl Serialize + Sync),
        plan: impl Fn() -> F,
    ) -> Result<T> {
        // The last attempt, which may have given the resource another id.
        let attempted = Sender::new(None::<(JobId, T)>);
        // By a request with the same token, or by an attempt of this one whose answer was lost.
        let earlier = || async {
            match token {
                Some(token) => self.earlier_result(project, token, request).await,
                None => {
                    let last = attempted.borrow().clone();
                    let Some((job, resource)) = last else { return Ok(None) };
                    let (found, job) = self.store.get_both(T::at(project, id), keys::job(job)).await?;
                    Ok(found.map(Stored::into_inner).or(job.map(|_| resource)))
                }
            }
        };
        let create = || async {
            let Creation { resource, job, mut transaction } = plan().await?;
            if let Some(token) = token {
                transaction.save(&self.receipt(project, token, request, &resource).await?)?;
            }
            transaction.insert(resource.clone())?;
            let own_job = job.as_ref().map_or_else(JobId::random, |job| job.id);
            attempted.send_replace(Some((own_job, resource.clone())));
            match job {
                Some(job) => self.control.commit_with(transaction, job).await.map(|_| resource),
                None => self.store.commit(transaction).await.map(|()| resource),
            }
        };
        retry_contended(|| async {
            if let Some(earlier) = earlier().await? {
                return Ok(earlier);
            }
            match create().await {
                // A twin of this request may just have taken the last of the quota or the room.
                Err(error) if token.is_some() && error.kind != ErrorKind::Contended => {
                    earlier().await?.ok_or(error)
                }
                outcome => outcome,
            }
        })
        .await
    }

    pub(crate) async fn earlier_result<T: DeserializeOwned>(
        &self,
        project: ProjectId,
        token: &ClientToken,
        request: &impl Serialize,
    ) -> Result<Option<T>> {
        let receipt = self.store.get(keys::receipt(project, token)).await?;
        let Some(receipt) = receipt.filter(|receipt| Utc::now() < receipt.expires) else { return Ok(None) };
        if !self.control.keys.has_fingerprint(encode(request)?.as_bytes(), &receipt.fingerprint).await? {
            return Err(Error::invalid("This X-Client-Token was already used with a different request."));
        }
        serde_json::from_str(&receipt.result).map(Some).or_internal("read an earlier result")
    }

    /// A receipt to store with the request's effect, in place of an expired one if there is one.
    pub(crate) async fn receipt(
        &self,
        project: ProjectId,
        token: &ClientToken,
        request: &impl Serialize,
        result: &impl Serialize,
    ) -> Result<Stored<Receipt>> {
        let (now, result) = (Utc::now(), encode(result)?);
        let fingerprint = self.control.keys.fingerprint(encode(request)?.as_bytes()).await?;
        let receipt = Receipt { project, token: token.clone(), fingerprint, result, expires: now + KEPT_FOR };
        match self.store.get(keys::receipt(project, token)).await? {
            None => Ok(Stored::new(receipt)),
            Some(mut expired) if expired.expires <= now => {
                *expired = receipt;
                Ok(expired)
            }
            Some(_) => Err(Error::new(ErrorKind::Contended, "Another request is using this X-Client-Token.")),
        }
    }
}

fn encode(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).or_internal("encode a request or its result")
}
