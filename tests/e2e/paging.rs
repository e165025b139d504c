use serde_json::{Value, json};

use crate::support::*;

/// Follows v1.0's `next` links, and returns `field` of each item, page by page.
async fn pages(api: &Api, first: &str, list: &str, field: &str) -> Vec<Vec<String>> {
    let (mut pages, mut next) = (Vec::new(), Some(first.to_owned()));
    while let Some(url) = next {
        let page = api.get(&url).await.expect(200);
        assert_eq!(page["links"], page[format!("{list}_links")]);
        pages.push(column(&page[list], field));
        next = page.get("links").map(|links| text(&links[0]["href"]));
        assert!(pages.len() < 10);
    }
    pages
}

fn column(items: &Value, field: &str) -> Vec<String> {
    items.as_array().unwrap().iter().map(|item| text(&item[field])).collect()
}

#[tokio::test]
async fn databases_and_users_come_twenty_to_a_page() {
    let stack = SharedStack::join().await;
    let api = stack.member().await;
    let names: Vec<_> = (0..45).map(|number| format!("n&={number:02} é")).collect();
    let items: Vec<_> = names.iter().rev().map(|name| json!({"name": name, "password": "p"})).collect();
    let (_, path) = api.create(json!({"databases": items, "users": items})).await;

    for list in ["databases", "users"] {
        let url = format!("{path}/{list}");
        for (query, size) in [
            ("", 20),
            ("?limit=30", 30),
            ("?limit=9999", 500),
            ("?include_clustered=False", 500),
            ("?limit=15", 15),
        ] {
            assert_eq!(
                pages(&api, &format!("{url}{query}"), list, "name").await,
                Vec::from_iter(names.chunks(size))
            );
        }
        assert!(api.names(&format!("{url}?marker=z")).await.is_empty());
        api.get(&format!("{url}?limit=-1")).await.fault(400, "'limit'");
        api.get(&format!("{url}?limit=many")).await.fault(400, "limit");
    }
}

#[tokio::test]
async fn instances_are_paged_forwards_in_both_versions_and_backwards_in_v1() {
    let stack = Stack::with(&["--page-size=2"]).await;
    let api = stack.demo().await;
    let mut ids = futures::future::join_all([(); 5].map(|()| api.start_creating(json!({})))).await;
    ids.sort();
    let expected = Vec::from_iter(ids.chunks(2));
    assert_eq!(pages(&api, "instances", "instances", "id").await, expected);
    assert_eq!(pages(&api, "instances/detail", "instances", "id").await, expected);
    assert_eq!(pages(&stack.log_in("admin").await, "mgmt/instances", "instances", "id").await, expected);

    let mut page = api.get("/v1/instances").await.expect(200);
    assert_eq!(page["links"]["previous"], Value::Null);
    for (link, index) in
        [("next", 1), ("self", 1), ("next", 2), ("previous", 1), ("previous", 0), ("next", 1), ("next", 2)]
    {
        page = api.get(&text(&page["links"][link])).await.expect(200);
        assert_eq!(column(&page["instances"], "id"), expected[index]);
        assert_eq!(
            (page["links"]["previous"].is_null(), page["links"]["next"].is_null()),
            (index == 0, index == 2)
        );
    }
}
