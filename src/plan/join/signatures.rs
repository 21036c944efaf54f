//! Joins on an upper bound of a distance: signatures, unnest, an equi-join, and then the bound itself.
//!
//! Two points within the bound always share a signature. The smaller side is the *index* and has few signatures for
//! each row. The other side *probes*, with all that a near point of the index could have.

use datafusion::common::UnnestOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::{Pairing, SideColumns};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column, columns_of};
use crate::distance::Helper;
use crate::plan::bound::Bound;
use crate::plan::relation::{Equality, Keep, On, Relation, aliased};
use crate::plan::similarity::{Measure, Point, Similarity};

const SIGNATURE: &str = "signature__";

/// The pairs of `pairing` that also pass `verify`, which is the condition of `similarity`.
pub(super) fn join(
    bound: &Bound,
    similarity: &Similarity,
    verify: Expr,
    mut pairing: Pairing,
) -> Result<Relation> {
    let unique = pairing.unique();
    let signer = Signer { bound, similarity };
    // Texts repeat and have many signatures, so the distinct texts are paired first, and then fetch their rows.
    if matches!(
        similarity.measure,
        Measure::Edit | Measure::Jaccard { of_lists: false }
    ) {
        return Ok(Relation {
            unique,
            repeats: false,
            ..signer.join_through_texts(verify, pairing)?
        });
    }
    pairing.on.conditions.push(verify);
    let pairs =
        signer.sharing_a_signature(similarity.left.clone(), similarity.right.clone(), pairing)?;
    // By the other measures, a pair may share several signatures.
    let meets_once = similarity.measure == Measure::Difference;
    Ok(Relation {
        unique: unique.filter(|_| meets_once),
        ..pairs
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Index,
    Probe,
}

/// How one side gets its signatures.
struct Scheme {
    function: Helper,
    /// The arguments that follow the point.
    parameters: Vec<Expr>,
    /// About how many signatures a row gets.
    per_row: f64,
}

struct Signer<'s> {
    bound: &'s Bound,
    similarity: &'s Similarity,
}

impl Signer<'_> {
    /// The scheme for `side`, in a join of sides with about `size` rows.
    fn scheme(&self, side: Side, size: f64) -> Scheme {
        let threshold = self.similarity.threshold;
        let is_probe = lit(side == Side::Probe);
        let by_side = |index: f64, probe: f64| match side {
            Side::Index => index,
            Side::Probe => probe,
        };
        match self.similarity.measure {
            Measure::Edit => {
                let edits = (threshold as i64).max(0);
                let kept = segments_kept(edits, size);
                Scheme {
                    function: Helper::EditSignatures,
                    parameters: vec![lit(edits), lit(kept), is_probe],
                    per_row: by_side(3.0, 20.0) * kept as f64,
                }
            }
            Measure::Jaccard { .. } => Scheme {
                function: Helper::JaccardSignatures,
                parameters: vec![lit(threshold), lit(self.common_tokens())],
                per_row: by_side(10.0, 10.1),
            },
            Measure::Difference => Scheme {
                function: Helper::LineCells,
                parameters: vec![lit(threshold), is_probe],
                per_row: by_side(1.0, 1.5),
            },
            Measure::Globe => Scheme {
                function: Helper::GlobeCells,
                parameters: vec![lit(threshold), is_probe],
                per_row: by_side(1.0, 3.0),
            },
        }
    }

    /// Both sides must use the same list. It is empty for a side that was not sampled, so the greater one is taken.
    fn common_tokens(&self) -> &str {
        let of = |point: &Point| self.bound.common_tokens(&point[0]);
        of(&self.similarity.left).max(of(&self.similarity.right))
    }

    /// The pairs of `pairing` whose points share a signature, once for each that they share.
    fn sharing_a_signature(
        &self,
        left_point: Point,
        right_point: Point,
        pairing: Pairing,
    ) -> Result<Relation> {
        let Pairing {
            left,
            right,
            on,
            wanted,
            rows,
            ..
        } = pairing;
        let (left_side, right_side) = if right.rows < left.rows {
            (Side::Probe, Side::Index)
        } else {
            (Side::Index, Side::Probe)
        };
        let size = (left.rows * right.rows).sqrt();
        let left = signed(left, left_point, self.scheme(left_side, size))?;
        let right = signed(right, right_point, self.scheme(right_side, size))?;
        let mut pairs = left.join(Keep::Pairs, right, on, wanted, rows)?;
        // The join takes the signature that it drops for a variable.
        pairs.repeats = false;
        Ok(pairs)
    }

    /// Finds the near pairs of distinct texts, and joins each side's rows to them.
    fn join_through_texts(&self, verify: Expr, pairing: Pairing) -> Result<Relation> {
        let shared = pairing.sides.shared();
        let Pairing {
            left,
            right,
            on,
            wanted,
            rows,
            ..
        } = pairing;
        let (left_keys, right_keys) = Equality::unzip(on.keys);
        let left = TextSide::new(left, &self.similarity.left[0], left_keys, "side0")?;
        let right = TextSide::new(right, &self.similarity.right[0], right_keys, "side1")?;

        let near = self.near_texts(&left, &right, &shared, verify)?;
        let near_rows = near.rows;
        let carried = &(wanted | &near.columns()) | &columns_of(&on.conditions);
        let with_left = left
            .rows
            .join(Keep::Pairs, near, On::default(), &carried, near_rows)?;
        let rest = On {
            conditions: on.conditions,
            ..On::default()
        };
        with_left.join(Keep::Pairs, right.rows, rest, wanted, rows)
    }

    /// The distinct pairs of texts that pass `verify`, each with the keys and `shared` columns on which they agree.
    fn near_texts(
        &self,
        left: &TextSide,
        right: &TextSide,
        shared: &Columns,
        verify: Expr,
    ) -> Result<Relation> {
        let (left_texts, right_texts) =
            (left.distinct_texts(shared)?, right.distinct_texts(shared)?);
        let keys = left.keys().zip(right.keys());
        let on = On {
            keys: keys
                .map(|(left, right)| Equality::new(left, right))
                .collect(),
            conditions: vec![on_text_columns(verify, [left, right])?],
            nulls_match: false,
        };
        let sides = SideColumns::of(&left_texts, &right_texts);
        let all_columns = &sides.left | &sides.right;
        let pairing = Pairing {
            rows: 2.0 * left_texts.rows.max(right_texts.rows),
            left: left_texts,
            right: right_texts,
            sides,
            on,
            wanted: &all_columns,
        };
        self.sharing_a_signature(vec![left.text()], vec![right.text()], pairing)?
            .distinct()
    }
}

/// How many segments of a text make one signature. More make fewer candidates, which pays for large sides.
fn segments_kept(edits: i64, size: f64) -> i64 {
    match (edits, size) {
        (1..=2, 150_000.0..) => 3,
        (1..=4, 5_000.0..) => 2,
        _ => 1,
    }
}

/// Each of `rows`, once for each signature of its `point`.
fn signed(rows: Relation, point: Point, scheme: Scheme) -> Result<Relation> {
    let arguments = point.into_iter().chain(scheme.parameters).collect();
    let signatures = scheme.function.call(arguments).alias(SIGNATURE);
    let expected = rows.rows * scheme.per_row;
    let options = UnnestOptions::new().with_preserve_nulls(false);
    let unnested = rows
        .extend([signatures])?
        .map(|plan| plan.unnest_column_with_options(SIGNATURE, options))?;
    Ok(Relation {
        rows: expected,
        unique: None,
        ..unnested
    })
}

/// One side of a join on texts, with its text and its keys computed into columns.
struct TextSide<'e> {
    rows: Relation,
    /// The text as the condition spells it.
    operand: &'e Expr,
    /// The column of the text, and then those of the keys.
    names: Vec<String>,
}

impl<'e> TextSide<'e> {
    fn new(rows: Relation, operand: &'e Expr, keys: Vec<Expr>, prefix: &str) -> Result<Self> {
        let values = [operand.clone()].into_iter().chain(keys).collect_vec();
        let names = (0..values.len())
            .map(|at| format!("{prefix}_value{at}__"))
            .collect_vec();
        let rows = rows.extend(aliased(values, &names))?;
        Ok(Self {
            rows,
            operand,
            names,
        })
    }

    fn text(&self) -> Expr {
        column(&self.names[0])
    }

    fn keys(&self) -> impl Iterator<Item = Expr> {
        self.names[1..].iter().map(column)
    }

    /// Its texts, each with the keys and `shared` columns that it occurs with.
    fn distinct_texts(&self, shared: &Columns) -> Result<Relation> {
        let columns = self.names.iter().chain(shared).cloned().collect();
        self.rows.clone().keep(&columns)?.distinct()
    }
}

/// `condition`, reading the text of each side from its column.
fn on_text_columns(condition: Expr, sides: [&TextSide; 2]) -> Result<Expr> {
    let replaced = condition.transform_down(|expr| {
        Ok(match sides.iter().find(|side| *side.operand == expr) {
            Some(side) => Transformed::yes(side.text()),
            None => Transformed::no(expr),
        })
    });
    Ok(replaced?.data)
}
