//! Numbers by their decimal digits, and whether a float keeps them.

use datafusion::arrow::datatypes::{DataType, Decimal128Type, Decimal256Type, DecimalType, i256};
use datafusion::common::ScalarValue;

/// Numbers of up to this many digits all have different floats.
pub(crate) const FLOAT_DIGITS: i32 = 15;

/// How many digits the values of an integer or a decimal type can have.
#[derive(Clone, Copy)]
pub(crate) struct Digits {
    /// Before the point.
    pub whole: i32,
    /// After the point.
    pub places: i32,
}

impl Digits {
    /// `None` for a float, and for what is no number.
    pub fn of(data_type: &DataType) -> Option<Self> {
        use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
        let (all, places) = match *data_type {
            Decimal32(all, places)
            | Decimal64(all, places)
            | Decimal128(all, places)
            | Decimal256(all, places) => (all, places),
            DataType::Int8 | DataType::UInt8 => (3, 0),
            DataType::Int16 | DataType::UInt16 => (5, 0),
            DataType::Int32 | DataType::UInt32 => (10, 0),
            DataType::Int64 | DataType::UInt64 => (20, 0),
            _ => return None,
        };
        let places = i32::from(places);
        let whole = i32::from(all) - places;
        Some(Self { whole, places })
    }

    pub fn all(self) -> i32 {
        self.whole + self.places
    }

    /// Enough for the values of both.
    pub fn holding(self, other: Self) -> Self {
        Self {
            whole: self.whole.max(other.whole),
            places: self.places.max(other.places),
        }
    }

    pub fn fit_128_bits(self) -> bool {
        self.all() <= Decimal128Type::MAX_PRECISION.into()
    }

    /// `None` for more than the 76 digits that such a decimal has.
    pub fn in_256_bits(self) -> Option<DataType> {
        let all = u8::try_from(self.all()).ok()?;
        let places = i8::try_from(self.places).ok()?;
        (all <= Decimal256Type::MAX_PRECISION).then_some(DataType::Decimal256(all, places))
    }
}

/// `number`, such as `-8.20`, as a decimal with no needless digit. `None` with an exponent, or more than 76 digits.
pub(crate) fn parse_decimal(number: &str) -> Option<ScalarValue> {
    let (sign, unsigned) = match number.strip_prefix('-') {
        Some(unsigned) => ("-", unsigned),
        None => ("", number),
    };
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let (whole, fraction) = (
        whole.trim_start_matches('0'),
        fraction.trim_end_matches('0'),
    );
    let digits = Digits {
        whole: whole.len().max(1).try_into().ok()?,
        places: fraction.len().try_into().ok()?,
    };
    let DataType::Decimal256(all, places) = digits.in_256_bits()? else {
        return None;
    };
    let units = i256::from_string(&format!("{sign}0{whole}{fraction}"))?;
    Some(if digits.fit_128_bits() {
        ScalarValue::Decimal128(Some(units.to_i128()?), all, places)
    } else {
        ScalarValue::Decimal256(Some(units), all, places)
    })
}

/// The shortest decimal that reads back as `float`. A cast would give `8.199999999999999` for `8.2`.
pub(super) fn shortest_decimal(float: f64) -> Option<ScalarValue> {
    parse_decimal(&float.to_string())
}

/// The float that prints as the number `digits`, if there is one.
pub(super) fn float_with_digits(digits: &str) -> Option<f64> {
    let float = digits.parse().ok()?;
    (shortest_decimal(float)? == parse_decimal(digits)?).then_some(float)
}
