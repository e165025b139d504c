//! The only place that reads AWS profiles, and only when `--stack` asks for it.

use anyhow::Context;
use aws_config::BehaviorVersion;
use aws_credential_types::provider::ProvideCredentials;
use wellhouse_model::Secret;
use wellhouse_service::Deployment;
use wellhouse_store::AwsConfig;

pub(super) async fn deployment(stack: &str) -> anyhow::Result<Deployment> {
    const NO_CREDENTIALS: &str = "There are no AWS credentials";
    let config = aws_config::load_defaults(BehaviorVersion::latest()).await;
    let region = config.region().context("There is no AWS region. Set AWS_REGION.")?.to_string();
    let provider = config.credentials_provider().context(NO_CREDENTIALS)?;
    let credentials = provider.provide_credentials().await.context(NO_CREDENTIALS)?;
    let aws = AwsConfig {
        region: region.clone(),
        access_key_id: credentials.access_key_id().to_owned(),
        secret_access_key: Secret::new(credentials.secret_access_key()),
        session_token: credentials.session_token().map(Secret::new),
        endpoints: Deployment::endpoints_from_environment(),
        for_bucket: None,
    };
    Deployment::of_stack(aws, stack)
        .await
        .with_context(|| format!("Cannot find the stack '{stack}' in {region}"))
}
