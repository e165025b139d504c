use std::collections::BTreeMap;
use std::time::Duration;

use aws_sdk_dynamodb::config::retry::RetryConfig;
use aws_sdk_dynamodb::config::timeout::TimeoutConfig;
use aws_sdk_dynamodb::config::{
    BehaviorVersion, Credentials, IdentityCache, Region, SharedCredentialsProvider,
    StalledStreamProtectionConfig,
};
use aws_sdk_dynamodb::error::{DisplayErrorContext, ProvideErrorMetadata, SdkError};
use aws_types::SdkConfig;
use serde::{Deserialize, Serialize};
use wellhouse_model::{Error, Secret};

/// Everything that the SDKs need, so that they never look for a profile or a metadata address.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AwsConfig {
    pub region: String,
    pub access_key_id: String,
    pub secret_access_key: Secret,
    pub session_token: Option<Secret>,
    /// A service that is not here has its region's own.
    pub endpoints: BTreeMap<AwsService, String>,
    /// For a bucket that is another provider's than the rest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub for_bucket: Option<Box<Self>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AwsService {
    Dynamodb,
    Route53,
    S3,
    SecretsManager,
    Sqs,
}

impl AwsService {
    pub const ALL: [Self; 5] = [Self::Dynamodb, Self::Route53, Self::S3, Self::SecretsManager, Self::Sqs];

    /// The variable with which every AWS tool overrides its endpoint.
    pub fn endpoint_variable(self) -> &'static str {
        match self {
            Self::Dynamodb => "AWS_ENDPOINT_URL_DYNAMODB",
            Self::Route53 => "AWS_ENDPOINT_URL_ROUTE_53",
            Self::S3 => "AWS_ENDPOINT_URL_S3",
            Self::SecretsManager => "AWS_ENDPOINT_URL_SECRETS_MANAGER",
            Self::Sqs => "AWS_ENDPOINT_URL_SQS",
        }
    }
}

impl AwsConfig {
    pub fn dynamodb(&self) -> aws_sdk_dynamodb::Client {
        aws_sdk_dynamodb::Client::new(&self.sdk(AwsService::Dynamodb))
    }

    pub fn sqs(&self) -> aws_sdk_sqs::Client {
        aws_sdk_sqs::Client::new(&self.sdk(AwsService::Sqs))
    }

    pub(crate) fn sdk(&self, service: AwsService) -> SdkConfig {
        let endpoint = self.endpoints.get(&service);
        let session_token = self.session_token.as_ref().map(|token| token.expose().to_owned());
        let secret = self.secret_access_key.expose();
        let credentials = Credentials::new(&self.access_key_id, secret, session_token, None, "wellhouse");
        // API Gateway allows 30 seconds, and a request makes several calls.
        let timeouts = TimeoutConfig::builder()
            .operation_attempt_timeout(Duration::from_secs(5))
            .operation_timeout(Duration::from_secs(10));
        let mut config = SdkConfig::builder()
            .behavior_version(BehaviorVersion::latest())
            .region(Region::new(self.region.clone()))
            .credentials_provider(SharedCredentialsProvider::new(credentials))
            // The credentials are fixed and every body is small, so neither guard has anything to do.
            .identity_cache(IdentityCache::no_cache())
            .stalled_stream_protection(StalledStreamProtectionConfig::disabled())
            .retry_config(RetryConfig::standard().with_initial_backoff(Duration::from_millis(50)))
            .timeout_config(timeouts.build());
        config.set_endpoint_url(endpoint.cloned());
        // The default client loads the system's certificates and obeys proxy variables.
        if endpoint.is_some_and(|endpoint| endpoint.starts_with("http://")) {
            config.set_http_client(Some(aws_smithy_http_client::Builder::new().build_http()));
        }
        config.build()
    }
}

#[derive(Clone)]
pub struct Store {
    pub(crate) client: aws_sdk_dynamodb::Client,
    pub(crate) table: String,
    /// With 0, no event is stored.
    pub(crate) event_days: u16,
}

impl Store {
    pub fn new(aws: &AwsConfig, table: &str) -> Self {
        Self { client: aws.dynamodb(), table: table.to_owned(), event_days: 0 }
    }

    pub fn keeping_events_for(self, event_days: u16) -> Self {
        Self { event_days, ..self }
    }
}

/// A request that DynamoDB finds malformed is our fault. Anything else may pass.
pub(crate) fn failure<E>(error: SdkError<E>) -> Error
where
    E: ProvideErrorMetadata + std::error::Error + 'static,
{
    let (error_of_kind, cause): (fn(&'static str) -> Error, _) = match error.code() {
        Some("ValidationException") => (Error::internal, error.meta().to_string()),
        Some(_) => (Error::unavailable, error.meta().to_string()),
        None => (Error::unavailable, DisplayErrorContext(&error).to_string()),
    };
    error_of_kind("The service's records could not be reached.").because(cause)
}
