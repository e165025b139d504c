//! The backups' bucket. No function moves a backup's bytes: hosts and users do, through signed links. So
//! a library that only signs requests serves here, in place of the large SDK.

use std::time::Duration;

use reqwest::{Client, Method, StatusCode, Url};
use rusty_s3::actions::{CreateMultipartUpload, ListObjectsV2};
use rusty_s3::{Credentials, S3Action, UrlStyle};
use wellhouse_model::{Context, Error, Result};

use crate::{AwsConfig, AwsService};

const REACH: &str = "reach the backups' bucket";

pub struct Bucket {
    bucket: rusty_s3::Bucket,
    credentials: Credentials,
    http: Client,
}

impl Bucket {
    pub const LINKS_LAST: Duration = Duration::from_secs(15 * 60);
    /// Where `wellhouse serve` keeps its copy of the table.
    pub const CONTROL_FOLDER: &str = "control/";

    pub fn new(aws: &AwsConfig, name: &str) -> Result<Self> {
        let aws = aws.for_bucket.as_deref().unwrap_or(aws);
        let (endpoint, style) = match aws.endpoints.get(&AwsService::S3) {
            Some(endpoint) => (endpoint.clone(), UrlStyle::Path),
            None => (format!("https://s3.{}.amazonaws.com", aws.region), UrlStyle::VirtualHost),
        };
        let mut http = Client::builder().no_gzip().no_deflate().timeout(Duration::from_secs(25));
        if endpoint.starts_with("http://") {
            http = http.no_proxy().tls_certs_only([]);
        }
        let (key, secret) = (&aws.access_key_id, aws.secret_access_key.expose());
        let bucket = rusty_s3::Bucket::new(
            endpoint.parse().or_internal(REACH)?,
            style,
            name.to_owned(),
            aws.region.clone(),
        );
        Ok(Self {
            bucket: bucket.or_internal(REACH)?,
            credentials: match &aws.session_token {
                Some(token) => Credentials::new_with_token(key, secret, token.expose()),
                None => Credentials::new(key, secret),
            },
            http: http.build().or_internal(REACH)?,
        })
    }

    pub fn name(&self) -> &str {
        self.bucket.name()
    }

    pub fn link_to_get(&self, key: &str) -> String {
        self.bucket.get_object(Some(&self.credentials), key).sign(Self::LINKS_LAST).into()
    }

    pub fn link_to_put(&self, key: &str) -> String {
        self.bucket.put_object(Some(&self.credentials), key).sign(Self::LINKS_LAST).into()
    }

    pub fn link_to_put_part(&self, key: &str, upload: &str, number: u16) -> String {
        self.bucket.upload_part(Some(&self.credentials), key, number, upload).sign(Self::LINKS_LAST).into()
    }

    /// Returns the upload's id. The bucket's own rule removes an upload that is never finished.
    pub async fn begin_upload(&self, key: &str) -> Result<String> {
        let url = self.bucket.create_multipart_upload(Some(&self.credentials), key).sign(Self::LINKS_LAST);
        let reply = self.send(Method::POST, url, String::new()).await?;
        Ok(CreateMultipartUpload::parse_response(&reply).or_unavailable(REACH)?.upload_id().to_owned())
    }

    pub async fn finish_upload(&self, key: &str, upload: &str, etags: &[String]) -> Result<()> {
        let (url, body) = {
            let action = self.bucket.complete_multipart_upload(
                Some(&self.credentials),
                key,
                upload,
                etags.iter().map(String::as_str),
            );
            (action.sign(Self::LINKS_LAST), action.body())
        };
        self.send(Method::POST, url, body).await.map(drop)
    }

    pub async fn put(&self, key: &str, bytes: Vec<u8>) -> Result<()> {
        let url = self.bucket.put_object(Some(&self.credentials), key).sign(Self::LINKS_LAST);
        self.send(Method::PUT, url, bytes).await.map(drop)
    }

    pub async fn get(&self, key: &str) -> Result<Vec<u8>> {
        let url = self.bucket.get_object(Some(&self.credentials), key).sign(Self::LINKS_LAST);
        let (status, bytes) = self.exchange(Method::GET, url, Vec::new()).await?;
        if status.is_success() { Ok(bytes) } else { Err(refusal(status, &String::from_utf8_lossy(&bytes))) }
    }

    /// Whether or not it is there.
    pub async fn delete(&self, key: &str) -> Result<()> {
        let url = self.bucket.delete_object(Some(&self.credentials), key).sign(Self::LINKS_LAST);
        self.send(Method::DELETE, url, String::new()).await.map(drop)
    }

    /// The keys and sizes of up to `most` that begin with `prefix` and sort after `after`. S3 may give fewer while
    /// more remain.
    pub async fn objects(
        &self,
        prefix: &str,
        after: Option<&str>,
        most: usize,
    ) -> Result<Vec<(String, u64)>> {
        Ok(self.page(prefix, after, most).await?.0)
    }

    /// As [`Self::objects`], and whether more remain.
    pub async fn page(
        &self,
        prefix: &str,
        after: Option<&str>,
        most: usize,
    ) -> Result<(Vec<(String, u64)>, bool)> {
        let mut action = self.bucket.list_objects_v2(Some(&self.credentials));
        action.with_prefix(prefix);
        action.with_max_keys(most);
        if let Some(key) = after {
            action.with_start_after(key);
        }
        let reply = self.send(Method::GET, action.sign(Self::LINKS_LAST), String::new()).await?;
        let listed = ListObjectsV2::parse_response(&reply).or_unavailable(REACH)?.contents.into_iter();
        let objects = listed.map(|object| (object.key, object.size.unwrap_or_default())).collect();
        Ok((objects, !reply.contains("<IsTruncated>false<")))
    }

    async fn send(&self, method: Method, url: Url, body: impl Into<Vec<u8>>) -> Result<String> {
        let (status, bytes) = self.exchange(method, url, body.into()).await?;
        let text = String::from_utf8_lossy(&bytes).into_owned();
        // A long request gets its 200 before it fails.
        if status.is_success() && !text.contains("<Error>") { Ok(text) } else { Err(refusal(status, &text)) }
    }

    async fn exchange(&self, method: Method, url: Url, body: Vec<u8>) -> Result<(StatusCode, Vec<u8>)> {
        let request = self.http.request(method, url).header("content-length", body.len()).body(body);
        let reply = async {
            let response = request.send().await?;
            reqwest::Result::Ok((response.status(), response.bytes().await?.into()))
        };
        // A link is a secret, and so stays out of errors.
        reply.await.map_err(reqwest::Error::without_url).or_unavailable(REACH)
    }
}

fn refusal(status: StatusCode, text: &str) -> Error {
    let code =
        text.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<')).map_or("", |(code, _)| code);
    Error::unavailable(format!("Could not {REACH}.")).because(format!("{status} {code}"))
}
