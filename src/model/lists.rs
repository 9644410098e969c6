//! Many short lists in two flat arrays (compressed sparse rows).

use std::ops::{Index, Range};

#[derive(Clone, Debug, PartialEq)]
pub struct Lists<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl<T> Lists<T> {
    /// List `i` is `items[starts[i]..starts[i + 1]]`.
    pub fn from_parts(starts: Vec<u32>, items: Vec<T>) -> Self {
        assert_eq!(starts.last().map(|&end| end as usize), Some(items.len()));
        Self { starts, items }
    }

    pub fn into_parts(self) -> (Vec<u32>, Vec<T>) {
        (self.starts, self.items)
    }

    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.starts.push(self.items.len().try_into().expect("fewer than 2^32 items"));
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where list `i` lies among all the items.
    #[inline]
    pub fn range(&self, i: usize) -> Range<usize> {
        self.starts[i] as usize..self.starts[i + 1] as usize
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn items_mut(&mut self) -> &mut [T] {
        &mut self.items
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[T]> + Clone {
        (0..self.len()).map(|i| &self[i])
    }
}

impl<T: Copy + Default> Lists<T> {
    /// `count` lists, from items that each come with the number of their list.
    pub fn grouped(count: usize, numbered: impl Iterator<Item = (u32, T)> + Clone) -> Self {
        let mut starts = vec![0u32; count + 1];
        for (list, _) in numbered.clone() {
            starts[list as usize + 1] += 1;
        }
        for list in 0..count {
            starts[list + 1] += starts[list];
        }
        let (mut ends, mut items) = (starts.clone(), vec![T::default(); starts[count] as usize]);
        for (list, item) in numbered {
            items[ends[list as usize] as usize] = item;
            ends[list as usize] += 1;
        }
        Self { starts, items }
    }
}

impl<T> Index<usize> for Lists<T> {
    type Output = [T];

    #[inline]
    fn index(&self, i: usize) -> &[T] {
        &self.items[self.range(i)]
    }
}

impl<T, L: IntoIterator<Item = T>> FromIterator<L> for Lists<T> {
    fn from_iter<I: IntoIterator<Item = L>>(lists: I) -> Self {
        let mut all = Self::default();
        for list in lists {
            all.push(list);
        }
        all
    }
}
