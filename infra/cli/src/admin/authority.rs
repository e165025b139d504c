use wellhouse_client::table::{Row, row};
use wellhouse_service::{AuthorityStep, Service};

#[derive(clap::Subcommand)]
pub(super) enum AuthorityCommand {
    /// Show how far a replacement has come
    Show,
    /// Make a new authority, and have it trusted beside the old one. Then give clients the new /ca.pem
    Prepare,
    /// Have the new authority sign every host's and server's certificate
    Activate,
    /// Stop trusting the old authority
    Retire,
}

impl AuthorityCommand {
    pub(super) async fn run(self, service: &Service) -> anyhow::Result<Vec<Row>> {
        match self {
            Self::Show => {}
            Self::Prepare => service.replace_authority(AuthorityStep::Prepare).await?,
            Self::Activate => service.replace_authority(AuthorityStep::Activate).await?,
            Self::Retire => service.replace_authority(AuthorityStep::Retire).await?,
        }
        let authority = service.authority().await?;
        let (trusted, next) =
            (1 + u8::from(authority.replacement.is_some()), AuthorityStep::due_for(&authority));
        Ok(vec![row!["signing" => authority.number + 1, "trusted" => trusted, "next_step" => next.name()]])
    }
}
