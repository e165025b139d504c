//! The operator's bucket. Its credentials come from the environment, and from nowhere else.

use std::str::FromStr;

use anyhow::Context;
use reqwest::Url;
use wellhouse_model::Secret;
use wellhouse_service::Deployment;
use wellhouse_store::{AwsConfig, AwsService};

pub(super) const VARIABLES: [&str; 7] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT_URL_S3",
];

#[derive(Clone)]
pub(super) struct BucketUrl {
    pub(super) name: String,
    /// `None` for `s3://`.
    endpoint: Option<String>,
}

impl FromStr for BucketUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str =
            "give https://HOST[:PORT]/BUCKET or s3://BUCKET, with no folder and no credentials";
        let url = Url::parse(text)
            .ok()
            .filter(|url| url.username().is_empty() && url.query().is_none())
            .ok_or(FORMS)?;
        let (name, endpoint) = match (url.scheme(), url.path().trim_matches('/')) {
            ("s3", "") => (url.host_str().unwrap_or_default(), None),
            ("http" | "https", name) => (name, Some(url.origin().ascii_serialization())),
            _ => return Err(FORMS),
        };
        (!name.is_empty() && !name.contains('/'))
            .then(|| Self { name: name.to_owned(), endpoint })
            .ok_or(FORMS)
    }
}

impl BucketUrl {
    pub(super) fn access(&self) -> anyhow::Result<AwsConfig> {
        let variable = |name| std::env::var(name).ok().filter(|value: &String| !value.is_empty());
        let required =
            |name| variable(name).with_context(|| format!("Set {name} to the bucket's credentials."));
        let endpoint = self
            .endpoint
            .clone()
            .or_else(|| Deployment::endpoints_from_environment().remove(&AwsService::S3));
        Ok(AwsConfig {
            region: variable("AWS_REGION").or(variable("AWS_DEFAULT_REGION")).unwrap_or("us-east-1".into()),
            access_key_id: required("AWS_ACCESS_KEY_ID")?,
            secret_access_key: Secret::new(required("AWS_SECRET_ACCESS_KEY")?),
            session_token: variable("AWS_SESSION_TOKEN").map(Secret::new),
            endpoints: endpoint.map(|url| (AwsService::S3, url)).into_iter().collect(),
            for_bucket: None,
        })
    }
}
