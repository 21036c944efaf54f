//! The `graphdep.*` settings of a session.

use datafusion::common::config::ConfigExtension;
use datafusion::common::extensions_options;
use datafusion::execution::SessionState;

extensions_options! {
    /// Set with `SET graphdep.name = value`.
    pub(crate) struct Settings {
        /// A missing label or property, or a comparison of a number with text, is not true rather than an error.
        pub schemaless: bool, default = false
        /// The most bytes of tables, shared matches and adjacency lists that one check keeps for later rules.
        pub cache_bytes: usize, default = 2 << 30
        /// Number the nodes and walk adjacency lists, where that is faster than joins.
        pub index: bool, default = true
        /// Run the hash joins of rules with graphdep's own operator, which is faster and can spill.
        pub key_join: bool, default = true
        /// What `satisfiable()` asks of a graph: patterns, all-patterns or conditions.
        pub witness: String, default = "patterns".into()
        /// Whether reasoning lets an element bear several labels.
        pub multi_label: bool, default = false
        /// The seconds after which reasoning answers unknown.
        pub timeout: f64, default = 60.0
        /// The share of its elements for which a rule of `discover` must hold.
        pub min_confidence: f64, default = 0.95
        /// How many elements such a rule must speak of.
        pub min_support: usize, default = 20
        /// How many rules `discover` gives at most.
        pub max_rules: usize, default = 150
    }
}

impl ConfigExtension for Settings {
    const PREFIX: &'static str = "graphdep";
}

pub(crate) fn of(state: &SessionState) -> Settings {
    state
        .config_options()
        .extensions
        .get::<Settings>()
        .cloned()
        .unwrap_or_default()
}

/// Whether plans are sent to Ballista, where no table in this process's memory can follow them.
pub(crate) fn is_distributed(state: &SessionState) -> bool {
    state
        .config_options()
        .extensions
        .iter()
        .any(|(prefix, _)| prefix == "ballista")
}
