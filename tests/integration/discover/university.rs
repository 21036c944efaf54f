//! A world with a fault for every kind of rule.

use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_graphdep::{
    CheckOptions, DiscoverOptions, Discovery, GraphDepExt, Reasoner, RuleKind, parse_rules,
};
use itertools::Itertools;

use super::{assert_check_agrees, body, discover, world};
use crate::command::rows;

/// Each fault, and the rule that must be found for it.
#[rustfmt::skip]
const FAULTS: [(&str, &str); 21] = [
    ("no_mail", "MATCH (n:Student) REQUIRE n.mail IS NOT NULL"),
    ("misspelt_role", "MATCH (n:Staff) REQUIRE n.role IN ('clerk', 'lecturer', 'professor')"),
    ("odd_phone", r"MATCH (n:Staff) REQUIRE n.phone ~ '^\+[0-9]{2} [0-9]{4}$'"),
    ("negative_fee", "MATCH (n:Student) REQUIRE n.fee >= 0"),
    ("salary_in_cents", "MATCH (n:Staff) REQUIRE n.salary BETWEEN 20000 AND 60000"),
    ("hired_before_birth", "MATCH (n:Staff) REQUIRE n.born < n.hired"),
    ("no_chair", "MATCH (n:Staff) WHERE n.role = 'professor' REQUIRE n.chair IS NOT NULL"),
    ("badge_repeats", "MATCH (n:Staff) REQUIRE n.badge IS UNIQUE"),
    ("room_number_repeats", "MATCH (a:Room)-[:inBuilding]->(b:Building) REQUIRE (b, a.number) IS UNIQUE"),
    ("wrong_city", "MATCH (n:Student), (n2:Student) WHERE n.zip = n2.zip REQUIRE n.city = n2.city"),
    ("wrong_credits", "MATCH (n:Course), (n2:Course) WHERE n.level = n2.level AND n.term = n2.term REQUIRE n.credits = n2.credits"),
    ("student_teaches", "MATCH (a)-[:teaches]->(b) REQUIRE a:Staff"),
    ("no_department", "MATCH (n:Staff) REQUIRE EXISTS { (n)-[:worksIn]->() }"),
    ("two_rooms", "MATCH (a)<-[:heldIn]-(n:Course)-[:heldIn]->(b) REQUIRE a = b"),
    ("one_way", "MATCH (a)-[:friend]->(b) REQUIRE EXISTS { (a)<-[:friend]-(b) }"),
    ("no_inverse", "MATCH (a)-[:reportsTo]->(b) REQUIRE EXISTS { (a)<-[:manages]-(b) }"),
    ("own_friend", "MATCH (a)-[:friend]->(a) REQUIRE FALSE"),
    ("cycle", "MATCH (a)-[:buildsOn]->+(a) REQUIRE FALSE"),
    ("other_campus", "MATCH (a:Room)-[:inBuilding]->(b:Building) REQUIRE a.campus = b.campus"),
    ("other_department", "MATCH (a)-[:offeredBy]->(b) REQUIRE EXISTS { (a)<-[:teaches]-()-[:worksIn]->(b) }"),
    ("unlinked", "MATCH (a:Author), (b:Author) WHERE a <> b AND edit_distance(a.name, b.name) <= 1 REQUIRE EXISTS { (a)-[:sameAs]-(b) }"),
];

async fn university(config: SessionConfig, seed: u64, has_faults: bool) -> SessionContext {
    let faults = FAULTS.iter().filter(|_| has_faults).map(|&(name, _)| name);
    world(
        config,
        seed,
        &faults.collect_vec(),
        include_str!("university.sql"),
    )
    .await
}

async fn faulty() -> SessionContext {
    university(SessionConfig::new(), 1, true).await
}

#[tokio::test]
async fn each_fault_gets_its_rule_and_the_rules_hold_on_fresh_clean_data() {
    let found = discover(&faulty().await).await;
    let clean = university(SessionConfig::new(), 2, false).await;
    clean.graphdep_sql(&found.to_string()).await.unwrap();
    let report = clean
        .check_graph("g", CheckOptions::default())
        .await
        .unwrap();
    let unsound = report.rules.iter().filter(|rule| rule.violations > 0);
    assert_eq!(
        unsound.map(|rule| &rule.name).collect_vec(),
        Vec::<&String>::new()
    );

    let with_exceptions = found.rules.iter().filter(|rule| rule.exceptions > 0);
    let bodies = with_exceptions.map(body).collect_vec();
    for (fault, wanted) in FAULTS {
        // Of two rules that imply each other, either may be printed.
        let is_implied = || {
            let rules = parse_rules(&format!("{found}\nCREATE RULE wanted AS {wanted};")).unwrap();
            Reasoner::new(rules).implies("wanted").unwrap().answer
                == datafusion_graphdep::Answer::Yes
        };
        assert!(
            bodies.iter().any(|body| body == wanted) || is_implied(),
            "{fault}\n{found}"
        );
    }
}

#[tokio::test]
async fn clean_data_has_no_findings() {
    let found = discover(&university(SessionConfig::new(), 3, false).await).await;
    assert!(found.rules.len() > 30, "{found}");
    assert!(
        found.rules.iter().all(|rule| rule.exceptions == 0),
        "{found}"
    );
}

#[tokio::test]
async fn the_figures_are_exact() {
    let ctx = faulty().await;
    let found = discover(&ctx).await;
    assert_check_agrees(&ctx, &found).await;

    let by_hand = [
        ("staff_badge_is_unique", "SELECT count(*), count(*) - count(DISTINCT badge) FROM staff"),
        (
            "student_zip_determines_city",
            "SELECT sum(total), sum(total - most) FROM (
               SELECT sum(n) AS total, max(n) AS most FROM (SELECT zip, count(*) AS n FROM student GROUP BY zip, city) GROUP BY zip)",
        ),
        (
            "room_number_is_unique_per_building",
            "SELECT sum(n), sum(n - 1) FROM (SELECT count(*) AS n FROM room JOIN in_building ON id = src GROUP BY dst, number)",
        ),
        (
            "course_has_at_most_one_held_in",
            "SELECT count(*), count(*) FILTER (WHERE n > 1) FROM (SELECT count(DISTINCT dst) AS n FROM held_in GROUP BY src)",
        ),
        ("author_with_similar_name_has_same_as", "SELECT 1600, 1600 - 2 * count(*) FROM same_as"),
    ];
    for (name, query) in by_hand {
        let rule = found.rules.iter().find(|rule| rule.name == name);
        let rule = rule.unwrap_or_else(|| panic!("{name}\n{found}"));
        assert_eq!(
            rows(&ctx, query).await,
            [format!("{} {}", rule.support, rule.exceptions)],
            "{name}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn threads_and_batches_do_not_change_the_result() {
    let one = SessionConfig::new().with_target_partitions(1);
    let several = SessionConfig::new()
        .with_target_partitions(5)
        .with_batch_size(300);
    let first = discover(&university(one, 1, true).await).await;
    let second = discover(&university(several, 1, true).await).await;
    assert_eq!(first.to_string(), second.to_string());
}

#[tokio::test]
async fn what_the_sessions_rules_imply_is_left_out() {
    let ctx = faulty().await;
    let has = |found: &Discovery, name: &str| found.rules.iter().any(|rule| rule.name == name);
    let before = discover(&ctx).await;
    assert!(has(&before, "staff_born_is_before_hired") && has(&before, "student_has_mail"));

    let own = "CREATE RULE adult SEVERITY WARNING AS MATCH (s:Staff) REQUIRE s.hired > s.born AND s.id >= 0;
               CREATE RULE student_has_mail AS MATCH (d:Department) REQUIRE d.id >= 0";
    ctx.graphdep_sql(own).await.unwrap();
    let after = discover(&ctx).await;
    assert!(
        !has(&after, "staff_born_is_before_hired") && has(&after, "student_has_mail_2"),
        "{after}"
    );

    // Once they are all kept, nothing is left to propose.
    ctx.graphdep_sql(&after.to_string()).await.unwrap();
    let again = discover(&ctx).await;
    assert!(again.rules.is_empty(), "{again}");
}

#[tokio::test]
async fn options_narrow_the_result() {
    let ctx = faulty().await;
    let with = async |options| ctx.discover_rules("g", options).await.unwrap();
    let options = DiscoverOptions::default;

    let some = with(options().kind(RuleKind::Symmetric).kind(RuleKind::NoLoop)).await;
    assert_eq!(
        some.rules[0..2]
            .iter()
            .map(|rule| &rule.name)
            .sorted()
            .collect_vec(),
        ["friend_has_no_loop", "friend_is_symmetric"]
    );
    assert!(
        some.rules
            .iter()
            .all(|rule| [RuleKind::Symmetric, RuleKind::NoLoop].contains(&rule.kind))
    );

    let exact = with(options().min_confidence(1.0).min_support(2500)).await;
    assert!(
        !exact.rules.is_empty()
            && exact
                .rules
                .iter()
                .all(|rule| rule.exceptions == 0 && rule.support >= 2500)
    );

    let best = with(options().max_rules(5)).await;
    assert_eq!(
        best.rules
            .iter()
            .map(|rule| rule.rank)
            .sorted()
            .collect_vec(),
        [1, 2, 3, 4, 5]
    );
    assert!(
        best.rules.iter().all(|rule| rule.exceptions > 0) && best.notes[0].contains("lower rank")
    );
}
