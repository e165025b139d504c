//! Where a deployment's resources are, and how a function learns that from its environment.

use serde::{Deserialize, Serialize};
use wellhouse_model::instance::DnsName;
use wellhouse_model::{Context, Error, Result, Secret};
use wellhouse_store::{AwsConfig, AwsService, Vault};

use crate::Settings;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Deployment {
    pub public_url: String,
    pub table: String,
    pub queue_url: String,
    pub bucket: String,
    /// The secret that holds the deployment's keys.
    pub keyring: String,
    /// Instances get their names under this one.
    pub dns: Option<DnsName>,
    pub aws: AwsConfig,
    pub settings: Settings,
    /// Where the gateway listens, if it is not AWS's.
    #[serde(default)]
    pub listen: Option<std::net::SocketAddr>,
}

impl Deployment {
    /// How every Lambda function starts: it logs as JSON, and reads its deployment from its environment.
    pub fn for_function() -> Result<Self> {
        crate::logging::to_json();
        let aws = AwsConfig {
            region: required(&environment, "AWS_REGION")?,
            access_key_id: required(&environment, "AWS_ACCESS_KEY_ID")?,
            secret_access_key: Secret::new(required(&environment, "AWS_SECRET_ACCESS_KEY")?),
            session_token: environment("AWS_SESSION_TOKEN").map(Secret::new),
            endpoints: Self::endpoints_from_environment(),
            for_bucket: None,
        };
        Self::from_variables(aws, &environment)
    }

    /// A stack on AWS keeps its functions' variables in a secret, for `wellhouse admin`.
    pub async fn of_stack(aws: AwsConfig, stack: &str) -> Result<Self> {
        let text = Vault::new(&aws).read(&format!("{stack}/deployment")).await?;
        let variables: serde_json::Value =
            serde_json::from_str(text.expose()).or_internal("read the description")?;
        Self::from_variables(aws, &|name| match variables.get(name)? {
            serde_json::Value::String(text) => Some(text.clone()).filter(|text| !text.is_empty()),
            settings => Some(settings.to_string()),
        })
    }

    pub fn endpoints_from_environment() -> std::collections::BTreeMap<AwsService, String> {
        let url = |service: AwsService| {
            environment(service.endpoint_variable()).or(environment("AWS_ENDPOINT_URL"))
        };
        AwsService::ALL.into_iter().filter_map(|service| Some((service, url(service)?))).collect()
    }

    fn from_variables(aws: AwsConfig, variable: &impl Fn(&str) -> Option<String>) -> Result<Self> {
        let settings = variable("WELLHOUSE_SETTINGS").map(|json| serde_json::from_str(&json));
        let dns = variable("WELLHOUSE_DNS_ZONE_ID").zip(variable("WELLHOUSE_DNS_DOMAIN"));
        Ok(Self {
            public_url: required(variable, "WELLHOUSE_PUBLIC_URL")?,
            table: required(variable, "WELLHOUSE_TABLE")?,
            queue_url: required(variable, "WELLHOUSE_QUEUE_URL")?,
            bucket: required(variable, "WELLHOUSE_BUCKET")?,
            keyring: required(variable, "WELLHOUSE_KEYRING")?,
            dns: dns
                .map(|(zone_id, name)| DnsName { zone_id, name: name.trim_end_matches('.').to_lowercase() }),
            aws,
            listen: None,
            settings: settings.transpose().or_internal("read WELLHOUSE_SETTINGS")?.unwrap_or_default(),
        })
    }

    /// The variables from which a function would rebuild this deployment. Empty means unset.
    pub fn to_environment(&self) -> Result<Vec<(&'static str, String)>> {
        let aws = &self.aws;
        let (zone_id, domain) = self.dns.clone().map(|dns| (dns.zone_id, dns.name)).unwrap_or_default();
        let mut variables = vec![
            ("WELLHOUSE_PUBLIC_URL", self.public_url.clone()),
            ("WELLHOUSE_TABLE", self.table.clone()),
            ("WELLHOUSE_QUEUE_URL", self.queue_url.clone()),
            ("WELLHOUSE_BUCKET", self.bucket.clone()),
            ("WELLHOUSE_KEYRING", self.keyring.clone()),
            ("WELLHOUSE_DNS_ZONE_ID", zone_id),
            ("WELLHOUSE_DNS_DOMAIN", domain),
            ("WELLHOUSE_SETTINGS", serde_json::to_string(&self.settings).or_internal("encode the settings")?),
            ("AWS_REGION", aws.region.clone()),
            ("AWS_ACCESS_KEY_ID", aws.access_key_id.clone()),
            ("AWS_SECRET_ACCESS_KEY", aws.secret_access_key.expose().to_owned()),
            ("AWS_SESSION_TOKEN", aws.session_token.as_ref().map_or("", Secret::expose).to_owned()),
        ];
        variables
            .extend(aws.endpoints.iter().map(|(service, url)| (service.endpoint_variable(), url.clone())));
        Ok(variables)
    }
}

fn environment(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn required(variable: &impl Fn(&str) -> Option<String>, name: &str) -> Result<String> {
    variable(name).ok_or_else(|| Error::internal(format!("{name} is not set.")))
}
