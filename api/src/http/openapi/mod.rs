//! The API's description, made from the table of routes. Handlers describe their own `parameters`
//! and `shapes`; what all routes have in common is added here.

/// Declares enums whose values are words in snake_case.
macro_rules! words {
    ($($name:ident { $($word:ident),* })*) => {$(
        #[derive(Serialize, ToSchema)]
        #[serde(rename_all = "snake_case")]
        pub enum $name { $($word),* }
    )*};
}

mod backbone;
pub(super) mod dds;
pub(super) mod gateways;
pub(super) mod parameters;
pub(super) mod ports;
pub(super) mod qos;
pub(super) mod shapes;

use std::sync::LazyLock;

use axum::Json;
use serde_json::{Value, json};
use utoipa::OpenApi;

use super::State;
use super::access::Access;
use super::params::NoQuery;
use super::routes::{self, Route};

#[derive(OpenApi)]
#[openapi(
    info(title = "Waystation", description = "A persistent relay and dynamic-schema data broker."),
    components(schemas(shapes::Failure))
)]
struct Base;

static DESCRIPTION: LazyLock<Value> = LazyLock::new(describe);

/// This description.
#[utoipa::path(get, path = "/openapi.json", responses((status = 200, body = Object)))]
pub(super) async fn description(_: State, _: NoQuery) -> Json<&'static Value> {
    Json(&DESCRIPTION)
}

fn describe() -> Value {
    let mut whole = json!(Base::openapi());
    whole["components"]["securitySchemes"] = json!({"token": {
        "type": "http",
        "scheme": "bearer",
        "description": "Needed if the node was started with --tokens. Each route's x-access says with which role.",
    }});
    for Route { access, describe, .. } in routes::table() {
        let (schemas, paths, _) = describe();
        for (name, schema) in schemas {
            whole["components"]["schemas"][name] = json!(schema);
        }
        for (path, item) in paths.paths {
            let Value::Object(operations) = json!(item) else { continue };
            for (method, mut operation) in operations {
                complete(&mut operation, &path, access);
                whole["paths"][&path][method] = operation;
            }
        }
    }
    whole
}

fn complete(operation: &mut Value, path: &str, access: Access) {
    let own = operation["parameters"].as_array().cloned().unwrap_or_default();
    let is_paged = own.windows(2).any(|two| two[0]["name"] == "limit" && two[1]["name"] == "after");
    let names = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let own = own.into_iter().map(|mut parameter| {
        // A flag with no value counts as true, unless it is a feed's option.
        if parameter["schema"]["type"] == "boolean" && parameter["name"] != "infer" {
            parameter["allowEmptyValue"] = true.into();
        }
        parameter
    });
    operation["parameters"] = names.map(parameters::in_path).chain(own).collect();
    operation["x-access"] = access.to_string().into();

    // A definition may be left out. utoipa can say so only by allowing null, which is refused.
    let body = operation.pointer("/requestBody/content/application~1json/schema/$ref");
    if body.is_some_and(|shape| shape == "#/components/schemas/Definition") {
        operation["requestBody"]["required"] = false.into();
    }

    let success = &mut operation["responses"]["200"];
    if success["description"].as_str().is_none_or(str::is_empty) {
        success["description"] = "Success.".into();
    }
    if is_paged {
        success["headers"]["Link"] = json!({
            "description": "The next page, as rel=\"next\", if there is one.",
            "schema": {"type": "string"},
        });
    }
    let mut failures = vec![
        ("4XX", "The request is refused, and `code` says why."),
        ("5XX", "The node cannot do it now. A 503 is worth a retry."),
    ];
    if access != Access::Public {
        operation["security"] = json!([{"token": []}]);
        failures.push(("401", "The token is missing, unknown or revoked."));
        failures.push(("403", "The token lacks the role, or the request is a foreign page's."));
    }
    for (status, description) in failures {
        let content = json!({"schema": {"$ref": "#/components/schemas/Failure"}});
        operation["responses"][status] =
            json!({"description": description, "content": {"application/json": content}});
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_of_the_table_is_one_operation_with_its_access() {
        let (table, whole) = (routes::table(), describe());
        let items = whole["paths"].as_object().unwrap().values();
        assert_eq!(items.map(|item| item.as_object().unwrap().len()).sum::<usize>(), table.len());
        for Route { access, describe, .. } in table {
            let (_, paths, _) = describe();
            let (path, item) = paths.paths.first_key_value().unwrap();
            let method = json!(item).as_object().unwrap().keys().next().unwrap().clone();
            assert_eq!(whole["paths"][path][method]["x-access"], access.to_string());
            let is_on_topic = matches!(access, Access::SeeTopic | Access::Topic(_));
            assert_eq!(is_on_topic, path.contains("{topic}"), "{path}");
        }
    }
}
