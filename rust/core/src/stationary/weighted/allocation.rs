//! How many more draws each of several independent samplers should get.

/// The draws that each sampler should reach, as the most that any class asks of it.
pub struct Allocation {
    done: Vec<f64>,
    wishes: Vec<f64>,
}

impl Allocation {
    pub fn new(done: Vec<f64>) -> Self {
        Self { wishes: vec![0.0; done.len()], done }
    }

    /// Asks that a sum of `(sampler, variance)` fall by the factor `shortfall`, for the fewest
    /// draws: Neyman's allocation, in proportion to the deviation of one draw.
    pub fn ask(&mut self, variances: &[(usize, f64)], shortfall: f64) {
        let deviation =
            |&(sampler, variance): &(usize, f64)| (variance * self.done[sampler]).sqrt();
        let total: f64 = variances.iter().map(|part| part.1).sum();
        let factor = shortfall * variances.iter().map(deviation).sum::<f64>() / total;
        for part in variances {
            self.wishes[part.0] = self.wishes[part.0].max(factor * deviation(part));
        }
    }

    fn deficits(&self, scale: f64) -> impl Iterator<Item = f64> {
        self.wishes.iter().zip(&self.done).map(move |(wish, done)| (scale * wish - done).max(0.0))
    }

    /// The draws that would meet every wish, and this `margin` more.
    pub fn needed(&self, margin: f64) -> f64 {
        self.deficits(1.0 + margin).sum()
    }

    /// Spreads so many draws, such that all wishes are met to the same degree.
    pub fn spread(&self, draws: f64) -> Vec<f64> {
        let largest = self.wishes.iter().copied().fold(0.0, f64::max);
        if largest < 1e-200 {
            return vec![draws / self.done.len() as f64; self.done.len()];
        }
        let (mut low, mut high) = (0.0, (draws + self.done.iter().sum::<f64>()) / largest);
        for _ in 0..40 {
            let middle = 0.5 * (low + high);
            if self.deficits(middle).sum::<f64>() < draws { low = middle } else { high = middle }
        }
        self.deficits(high).collect()
    }
}
