//! Each rule of the cookbook finds what its comment says.

use datafusion::prelude::SessionContext;
use datafusion_graphdep::{GraphDepExt, parse_rules};
use itertools::Itertools;

use crate::command::{cells, project};

#[tokio::test]
async fn each_recipe_finds_what_it_says() {
    let ctx = SessionContext::new();
    ctx.graphdep_script(project().join("data/cookbook.sql"))
        .await
        .unwrap();
    ctx.set_graphdep_parameter("most", 100).unwrap();
    let page = std::fs::read_to_string(project().join("docs/cookbook.md")).unwrap();
    let blocks = page.split("```sql\n").skip(1);
    let blocks = blocks.map(|rest| rest.split("```").next().unwrap());
    let recipes = blocks.flat_map(|block| block.split("\n\n")).collect_vec();
    assert!(recipes.len() >= 30);
    for recipe in recipes {
        let (_, after) = recipe.split_once(" Finds ").unwrap();
        let (expected, _) = after.split_once(".\n").unwrap();
        ctx.graphdep_sql(recipe)
            .await
            .unwrap_or_else(|error| panic!("{error}"));
        let rule = parse_rules(recipe).unwrap().remove(0);
        let violations = ctx.violations("shop", rule.name()).await;
        let violations = violations.unwrap_or_else(|error| panic!("{error}"));
        let rows = cells(&violations.collect().await.unwrap());
        let found = match rows.iter().map(|row| &row[0]).sorted().dedup().join(", ") {
            keys if keys.is_empty() => "nothing".into(),
            keys => keys,
        };
        assert_eq!(found, expected, "{recipe}");
    }
}
