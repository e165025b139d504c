use axum::Json;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::openstack::not_implemented;
use wellhouse_http::{Body, Params, Reply};
use wellhouse_model::Result;
use wellhouse_model::storage::{LabelChanges, Labels, Metadata, VolumeType};

use crate::versions::Version;
use crate::{Call, Routes, metadata};

pub(crate) fn routes() -> Routes {
    let types = Routes::default().routes(routes!(create, list)).routes(routes!(show, update, delete));
    types.routes(routes!(list_specs, add_specs)).routes(routes!(remove_spec))
}

#[derive(Deserialize, ToSchema)]
struct TypeRequest {
    volume_type: TypeFields,
}

#[derive(Deserialize, ToSchema)]
struct TypeFields {
    name: Option<String>,
    description: Option<String>,
    #[schema(value_type = Option<BTreeMap<String, String>>)]
    extra_specs: Option<Metadata>,
    #[schema(ignore)]
    is_public: Option<bool>,
    #[schema(ignore)]
    #[serde(rename = "os-volume-type-access:is_public")]
    has_public_access: Option<bool>,
}

impl TypeFields {
    fn changes(self) -> Result<LabelChanges> {
        if [self.is_public, self.has_public_access].contains(&Some(false)) {
            return Err(not_implemented("private volume types"));
        }
        Ok(LabelChanges {
            name: self.name,
            description: self.description,
            replace: self.extra_specs,
            ..LabelChanges::default()
        })
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct TypeQuery {
    /// `false` lists none.
    is_public: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct TypeView {
    id: String,
    name: Option<String>,
    #[schema(value_type = BTreeMap<String, String>)]
    extra_specs: Metadata,
    #[serde(flatten)]
    #[schema(value_type = V3TypeFields)]
    v3: Option<V3TypeFields>,
}

#[derive(Default, Serialize, ToSchema)]
#[serde(default)] // So that no field is described as required.
struct V3TypeFields {
    description: Option<String>,
    is_public: bool,
}

#[derive(Serialize, ToSchema)]
struct TypeReply {
    volume_type: TypeView,
}

#[derive(Serialize, ToSchema)]
struct TypesReply {
    volume_types: Vec<TypeView>,
}

#[derive(Deserialize, Serialize, ToSchema)]
struct ExtraSpecs {
    #[schema(value_type = BTreeMap<String, String>)]
    extra_specs: Metadata,
}

fn view(call: &Call, VolumeType { id, labels }: VolumeType) -> TypeView {
    let v3 = (call.version == Version::V3 || labels.description.is_some())
        .then_some(V3TypeFields { description: labels.description, is_public: true });
    TypeView { id: id.to_string(), name: labels.name, extra_specs: labels.metadata, v3 }
}

fn reply(call: &Call, kind: VolumeType) -> Json<TypeReply> {
    Json(TypeReply { volume_type: view(call, kind) })
}

/// List volume types
#[utoipa::path(get, path = "/types", tag = "Block Storage", params(TypeQuery), responses((status = 200, body = TypesReply)))]
async fn list(call: Call, Params(query): Params<TypeQuery>) -> Reply<Json<TypesReply>> {
    let wants_private = query.is_public.is_some_and(|is_public| is_public.eq_ignore_ascii_case("false"));
    let types = call.service.volume_types().await?.into_iter().filter(|_| !wants_private);
    Ok(Json(TypesReply { volume_types: types.map(|kind| view(&call, kind)).collect() }))
}

/// Show a volume type
#[utoipa::path(get, path = "/types/{id}", tag = "Block Storage", responses((status = 200, body = TypeReply)))]
async fn show(call: Call) -> Reply<Json<TypeReply>> {
    Ok(reply(&call, call.service.volume_type(&call.id).await?))
}

/// Create a volume type (admin)
#[utoipa::path(post, path = "/types", tag = "Block Storage", request_body = TypeRequest, responses((status = 200, body = TypeReply)))]
async fn create(call: Call, Body(body): Body<TypeRequest>) -> Reply<Json<TypeReply>> {
    let labels = Labels::new(&body.volume_type.changes()?)?;
    Ok(reply(&call, call.service.create_volume_type(&call.caller, labels).await?))
}

/// Change a volume type (admin)
#[utoipa::path(put, path = "/types/{id}", tag = "Block Storage", request_body = TypeRequest, responses((status = 200, body = TypeReply)))]
async fn update(call: Call, Body(body): Body<TypeRequest>) -> Reply<Json<TypeReply>> {
    Ok(reply(
        &call,
        call.service.label_volume_type(&call.caller, &call.id, &body.volume_type.changes()?).await?,
    ))
}

/// Delete a volume type that no volume has (admin)
#[utoipa::path(delete, path = "/types/{id}", tag = "Block Storage", responses((status = 202)))]
async fn delete(call: Call) -> Reply<StatusCode> {
    call.service.delete_volume_type(&call.caller, &call.id).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Show a volume type's extra specs
#[utoipa::path(get, path = "/types/{id}/extra_specs", tag = "Block Storage", responses((status = 200, body = ExtraSpecs)))]
async fn list_specs(call: Call) -> Reply<Json<ExtraSpecs>> {
    Ok(Json(ExtraSpecs { extra_specs: call.service.volume_type(&call.id).await?.labels.metadata }))
}

/// Add to a volume type's extra specs (admin)
#[utoipa::path(post, path = "/types/{id}/extra_specs", tag = "Block Storage", request_body = ExtraSpecs,
    responses((status = 200, body = ExtraSpecs)))]
async fn add_specs(call: Call, Body(body): Body<ExtraSpecs>) -> Reply<Json<ExtraSpecs>> {
    let changes = LabelChanges { merge: body.extra_specs, ..LabelChanges::default() };
    Ok(Json(ExtraSpecs {
        extra_specs: call.service.label_volume_type(&call.caller, &call.id, &changes).await?.labels.metadata,
    }))
}

/// Remove one of a volume type's extra specs (admin)
#[utoipa::path(delete, path = "/types/{id}/extra_specs/{key}", tag = "Block Storage", responses((status = 202)))]
async fn remove_spec(call: Call) -> Reply<StatusCode> {
    call.service.label_volume_type(&call.caller, &call.id, &metadata::removal(&call)).await?;
    Ok(StatusCode::ACCEPTED)
}
