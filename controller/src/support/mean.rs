//! A running mean and variance.

/// The count, sum and sum of squares of some values.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Mean {
    pub count: u64,
    sum: f64,
    squares: f64,
}

impl Mean {
    /// Adds a value, if there is one.
    #[inline]
    pub fn add(&mut self, value: Option<f64>) {
        if let Some(value) = value {
            *self = Self {
                count: self.count + 1,
                sum: self.sum + value,
                squares: self.squares + value * value,
            };
        }
    }

    /// Returns the mean, or `None` if there are no values.
    #[inline]
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }

    /// Returns the population variance, or `None` if there are no values.
    #[inline]
    pub fn variance(&self) -> Option<f64> {
        self.mean()
            .map(|mean| (self.squares / self.count as f64 - mean * mean).max(0.0))
    }

    /// Returns the root mean square, or `None` if there are no values.
    #[inline]
    pub fn root_mean_square(&self) -> Option<f64> {
        (self.count > 0).then(|| (self.squares / self.count as f64).sqrt())
    }
}
