//! What `lint` and `cover` say must hold for the graphs that `check` reads, and an answer says what it assumes.

use datafusion_graphdep::FindingKind::{self, *};
use datafusion_graphdep::{Answer, Witness};

use super::{reasoner, script};

fn findings(rules: &[&str]) -> Vec<(FindingKind, String)> {
    let lint = reasoner(&script(rules)).lint();
    let named = lint.findings.into_iter().map(|finding| {
        let names: Vec<String> = finding.rule.into_iter().chain(finding.rules).collect();
        (finding.kind, names.join(" "))
    });
    named.collect()
}

#[test]
fn no_rule_is_needless_because_an_element_has_one_label() {
    let rules = [
        "(a:Person) REQUIRE NOT EXISTS { (a:Company) }",
        "(a:Person)-[:e]->(b:Robot) WHERE a = b REQUIRE a.n = 1",
    ];
    assert_eq!(findings(&rules), []);
    let reasoner = reasoner(&script(&rules));
    assert_eq!(reasoner.cover().kept, ["r0", "r1"]);

    let verdict = reasoner.implies("r0").unwrap();
    assert_eq!(verdict.answer, Answer::Yes);
    assert!(
        verdict.notes[0].contains("an element has one label"),
        "{verdict}"
    );
    assert_eq!(
        reasoner.multi_label(true).implies("r0").unwrap().answer,
        Answer::No
    );
}

#[test]
fn only_an_assumption_that_matters_is_noted() {
    let notes = |rules: &[&str]| {
        reasoner(&script(rules))
            .implies("r0")
            .unwrap()
            .notes
            .join("\n")
    };
    assert!(
        notes(&["(a) WHERE a.x = a.y AND a.x / 2 = 1.5 REQUIRE a.y / 2 = 1.5"])
            .contains("quotients")
    );
    assert_eq!(
        notes(&["(a:A)-[:e]->(:B) REQUIRE a.n > 0", "(a:A) REQUIRE a.n > 1"]),
        ""
    );
    assert!(
        notes(&["(a) REQUIRE a.n < a.m", "(a) REQUIRE a.n + 1 = a.m"]).contains("exact arithmetic")
    );
    assert!(
        notes(&["(a:A) REQUIRE a.n = 1", "(a:a) REQUIRE a.n = 1"])
            .contains("`A`, `a` are different")
    );
}

#[test]
fn rules_that_forbid_what_they_speak_of() {
    let rules = [
        "(a:airport) WHERE a.country = 'US' REQUIRE a.runways >= 2",
        "(a:airport) WHERE a.country = 'US' REQUIRE a.runways < 2",
        "(a:airport), (b:airport) WHERE a.code = b.code AND a <> b REQUIRE a = b",
    ];
    assert_eq!(findings(&rules), [(Contradiction, "r0 r1".into())]);

    let alone = "(a) WHERE a.country = 'US' REQUIRE a.runways >= 2 AND a.runways < 2";
    assert_eq!(findings(&[alone]), [(Contradiction, "r0".into())]);

    let verdict = reasoner(&script(&rules[..2])).satisfiable();
    assert!(
        verdict.notes[0].contains("the WHERE of `r0`, `r1`;"),
        "{verdict}"
    );
    let verdict = reasoner(&script(&rules[..1]))
        .witness(Witness::Conditions)
        .satisfiable();
    assert_eq!((verdict.answer, verdict.notes), (Answer::Yes, vec![]));
}

#[test]
fn names_and_notations_that_were_likely_meant_otherwise() {
    let twins = [
        "(p:Person) REQUIRE p.grade > 5",
        "(p:person {Grade: 1}) REQUIRE p.n = 1",
    ];
    assert_eq!(
        findings(&twins),
        [(Spelling, "r0 r1".into()), (Spelling, "r0 r1".into())]
    );
    for rule in [
        "(x:_) REQUIRE x.n = 1",
        "(x:A), (y:A) WHERE x.k = y.k REQUIRE x.id = y.id",
    ] {
        assert_eq!(findings(&[rule]), [(Notation, "r0".into())], "{rule}");
    }
    for rule in [
        "(x:A), (y:A) WHERE x.id = y.id REQUIRE x = y",
        "(x:A)-[:e]->(y:B) REQUIRE x.id = y.id",
        "(x:A|C) REQUIRE EXISTS { (y:B) WHERE y.id = x.id }",
        "(x:A), (y:A) WHERE x.id = y.id REQUIRE x.name = y.name",
        "(x:Author)-[:author]->(y) REQUIRE y.n = 1",
    ] {
        assert_eq!(findings(&[rule]), [], "{rule}");
    }
}

#[test]
fn termination_goes_by_position() {
    let ending: [&[&str]; 4] = [
        &["(x:v)-[:a]->(y:v) REQUIRE EXISTS { (x)-[:b]->(:v) }"],
        &["(x:A) WHERE NOT EXISTS { (y:A) WHERE y.v < x.v } REQUIRE EXISTS { (x)-[:least]->(x) }"],
        &["(x:A) REQUIRE x.root OR EXISTS { (x)-[:parent]->(:A) }"],
        &[
            "(x:v)-[:a]->() REQUIRE EXISTS { (x)-[:b]->(:v) }",
            "()-[:b]->(x:v) REQUIRE EXISTS { (x)-[:c]->(:v) }",
        ],
    ];
    let endless: [&[&str]; 7] = [
        &[
            "()-[:a]->(y) REQUIRE EXISTS { (y)-[:b]->(:v) }",
            "()-[e:b]->() REQUIRE e:a",
        ],
        &["(x:v)-[:a]->(y:v) REQUIRE EXISTS { (y)-[:a]->(:v) }"],
        &["(x:v)-[:a]-() REQUIRE EXISTS { (x)-[:b]->(:v)<-[:a]-(x) }"],
        &["(x:v|w) REQUIRE EXISTS { (x)-[:b]->(:V) }"],
        &[
            "(x:A) REQUIRE EXISTS { (x)-[:e]->(:B) }",
            "(x:B) REQUIRE x:A",
        ],
        &[
            "(x:v)-[:a]->() REQUIRE EXISTS { (x)-[:b]->(:v) }",
            "(x)-[:b]->(y) REQUIRE EXISTS { (y)-[:a]->(x) }",
        ],
        // Neither new node is both an `A` and a `B`, until the two are merged.
        &[
            "(x:A&B) REQUIRE EXISTS { (:A)<-[:r]-(x)-[:s]->(:B) }",
            "(y)<-[:r]-()-[:s]->(z) REQUIRE y = z",
        ],
    ];
    for (cases, terminates) in [(&ending[..], true), (&endless[..], false)] {
        for rules in cases {
            let lint = reasoner(&script(rules)).timeout(Default::default()).lint();
            assert_eq!(lint.terminates, terminates, "{rules:?}");
        }
    }
}
