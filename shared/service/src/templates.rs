//! Parameter templates. An instance has a copy of a template's values, so it needs none at its start.

use chrono::Utc;
use serde::Serialize;
use wellhouse_model::engine::{DatastoreKind, Engine};
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::Instance;
use wellhouse_model::parameters::Values;
use wellhouse_model::receipt::ClientToken;
use wellhouse_model::template::Template;
use wellhouse_model::{Error, ErrorKind, JobId, Result, TemplateId, Topic};
use wellhouse_store::{Owned, Stored, Transaction, retry_contended};

use crate::receipts::Creation;
use crate::{ParameterChange, Service, SpecChange};

const MOST_TEMPLATES: usize = 100;

#[derive(Debug, Serialize)]
pub struct NewTemplate {
    pub name: String,
    /// The Database API lets groups share a name, which Terraform needs while it replaces one.
    #[serde(skip)]
    pub needs_unique_name: bool,
    pub description: String,
    pub engine: DatastoreKind,
    pub version: Option<String>,
    pub values: Values,
}

/// What is `None` stays as it is.
#[derive(Debug, Default)]
pub struct TemplateUpdate {
    pub name: Option<String>,
    pub needs_unique_name: bool,
    pub description: Option<String>,
    pub values: Values,
    /// Forget the values that are not among `values`.
    pub replace: bool,
}

impl TemplateUpdate {
    /// The values that the template has afterwards.
    fn values_of(&self, template: &Template) -> Result<Values> {
        let kept = if self.replace { Values::new() } else { template.values.clone() };
        template.datastore.engine.capabilities().change_values(kept, &self.values)
    }
}

impl Service {
    /// The project's own, and then each version's default.
    pub async fn templates(&self, caller: &Caller) -> Result<Vec<Template>> {
        let mut own = Vec::from_iter(
            self.store.all(Template::of(caller.project)).await?.into_iter().map(Stored::into_inner),
        );
        own.sort_by_key(|template| template.created);
        own.extend(
            self.catalog()
                .await?
                .datastores
                .into_iter()
                .map(|datastore| Template::default_for(caller.project, datastore)),
        );
        Ok(own)
    }

    pub async fn template(&self, caller: &Caller, id: &str) -> Result<Template> {
        if let Some(own) = self.find_owned::<Template>(caller, id).await? {
            return Ok(own.into_inner());
        }
        let mut defaults = self
            .catalog()
            .await?
            .datastores
            .into_iter()
            .map(|datastore| Template::default_for(caller.project, datastore));
        let found = defaults.find(|template| id.parse().is_ok_and(|id: TemplateId| id == template.id));
        found.ok_or_else(|| {
            Error::not_found(format!("There is no parameter template '{id}'.")).about(Topic::Template)
        })
    }

    pub async fn create_template(
        &self,
        caller: &Caller,
        request: &NewTemplate,
        token: Option<&ClientToken>,
    ) -> Result<Template> {
        let datastore = self.choose_datastore(request.engine, request.version.as_deref()).await?;
        let (id, values) = (
            TemplateId::random(),
            datastore.engine.capabilities().change_values(Values::new(), &request.values)?,
        );
        let (name, description, now) = (request.name.clone(), request.description.clone(), Utc::now());
        let template = Template {
            id,
            project: caller.project,
            name,
            description,
            datastore,
            values,
            created: now,
            updated: now,
        };
        let plan = || async {
            Ok(Creation {
                resource: template.clone(),
                job: None,
                transaction: self.reserve(caller, &template, request.needs_unique_name).await?,
            })
        };
        self.create_once((caller.project, id), token, request, plan).await
    }

    /// Instances that have its earlier values keep them, until it is applied again.
    pub async fn update_template(
        &self,
        caller: &Caller,
        id: &str,
        update: &TemplateUpdate,
    ) -> Result<Template> {
        retry_contended(|| async {
            let mut template = self.own_template(caller, id).await?;
            template.values = update.values_of(&template)?;
            let is_renamed = update.name.as_ref().is_some_and(|name| *name != template.name);
            template.name = update.name.clone().unwrap_or_else(|| template.name.clone());
            template.description = update.description.clone().unwrap_or_else(|| template.description.clone());
            template.updated = Utc::now();
            let mut transaction =
                self.reserve(caller, &template, update.needs_unique_name && is_renamed).await?;
            transaction.save(&template)?;
            self.store.commit(transaction).await.map(|()| template.into_inner())
        })
        .await
    }

    /// Like an update, and applies the result to every instance that has the template.
    pub async fn update_template_and_instances(
        &self,
        caller: &Caller,
        id: &str,
        update: &TemplateUpdate,
    ) -> Result<()> {
        let template = self.template(caller, id).await?;
        let (engine, instances) =
            (template.datastore.engine.capabilities(), self.instances_with(&template).await?);
        for instance in &instances {
            instance.reachable_placement()?;
            engine.check_values_fit(&update.values_of(&template)?, instance.spec.flavor.memory_mb)?;
        }
        self.update_template(caller, id, update).await?;
        self.apply_template(caller, &template, &instances)
            .await?
            .into_iter()
            .try_for_each(|outcome| outcome.map(drop))
    }

    /// Changes none if it does not suit one of them. Otherwise each has an outcome of its own.
    pub async fn apply_template(
        &self,
        caller: &Caller,
        template: &Template,
        instances: &[Instance],
    ) -> Result<Vec<Result<(Instance, JobId)>>> {
        for instance in instances {
            template.require_suits(instance.project, &instance.spec.datastore.engine)?;
        }
        let change = &SpecChange {
            parameters: Some(ParameterChange::Apply(template.id.to_string())),
            ..SpecChange::default()
        };
        let apply =
            async |instance: &Instance| self.modify_instance(caller, &instance.id.to_string(), change).await;
        Ok(futures::future::join_all(Vec::from_iter(instances.iter().map(apply))).await)
    }

    pub async fn delete_template(&self, caller: &Caller, id: &str) -> Result<()> {
        self.await_deletes(&self.instances_with(&*self.own_template(caller, id).await?).await?).await?;
        retry_contended(|| async {
            let template = self.own_template(caller, id).await?;
            if let Some(instance) = self.instances_with(&template).await?.first() {
                let message = format!("The parameter template is applied to the instance {}.", instance.id);
                return Err(Error::invalid(message).about(Topic::Template));
            }
            let mut transaction = self.store.transaction();
            transaction.delete(&template)?;
            self.store.commit(transaction).await
        })
        .await
    }

    pub async fn instances_with(&self, template: &Template) -> Result<Vec<Instance>> {
        let all = self.store.all(Instance::of(template.project)).await?.into_iter().map(Stored::into_inner);
        Ok(all.filter(|instance| instance.has_template(template.id)).collect())
    }

    /// What an instance notes of the template, which is nothing for a default, and its values.
    pub(crate) async fn values_for(
        &self,
        caller: &Caller,
        id: &str,
        engine: &Engine,
    ) -> Result<(Option<(TemplateId, String)>, Values)> {
        let template = self.template(caller, id).await?;
        template.require_suits(caller.project, engine)?;
        Ok(((!template.is_default()).then_some((template.id, template.name)), template.values))
    }

    async fn own_template(&self, caller: &Caller, id: &str) -> Result<Stored<Template>> {
        if self.template(caller, id).await?.is_default() {
            let message = "A default parameter template cannot be changed or deleted.";
            return Err(Error::new(ErrorKind::Forbidden, message).about(Topic::Template));
        }
        self.owned(caller, id).await
    }

    /// The transaction rewrites the project's quota, so of two that want one name, only one commits.
    async fn reserve(
        &self,
        caller: &Caller,
        template: &Template,
        needs_unique_name: bool,
    ) -> Result<Transaction> {
        let mut transaction = self.store.transaction();
        transaction.save(&self.control.stored_quota(template.project).await?)?;
        let mut others = self.templates(&Caller { project: template.project, ..caller.clone() }).await?;
        others.retain(|other| other.id != template.id);
        let refusal = if needs_unique_name && others.iter().any(|other| other.name == template.name) {
            Error::new(
                ErrorKind::AlreadyExists,
                format!("The parameter template '{}' exists already.", template.name),
            )
        } else if others.iter().filter(|other| !other.is_default()).count() >= MOST_TEMPLATES {
            Error::new(
                ErrorKind::OverLimit,
                format!("A project can have {MOST_TEMPLATES} parameter templates."),
            )
        } else {
            return Ok(transaction);
        };
        Err(refusal.about(Topic::Template))
    }
}
