//! The memory limit of the process's control group, in version 1 or 2.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Version 1 has no word for "no limit", and shows a number near 2^63.
const UNLIMITED: u64 = 1 << 62;

/// The lowest limit of the group and those above it, in bytes.
pub(crate) fn memory_limit() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let limit = |file| fs::read_to_string(file).ok()?.trim().parse().ok();
    limit_files(&groups).into_iter().filter_map(limit).min().filter(|&bytes| bytes < UNLIMITED)
}

/// A container often has its own group mounted as the root, and then only the last of these exists.
fn limit_files(groups: &str) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for line in groups.lines() {
        let Some((controllers, path)) =
            line.split_once(':').and_then(|(_, rest)| rest.split_once(':'))
        else {
            continue;
        };
        let (mount, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|it| it == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => continue,
        };
        let upwards = Path::new(path.trim_start_matches('/')).ancestors();
        files.extend(upwards.map(|group| Path::new(mount).join(group).join(file)));
    }
    files
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_group_up_to_the_root_may_have_the_limit() {
        let expected = [
            "/sys/fs/cgroup/memory/pod/memory.limit_in_bytes",
            "/sys/fs/cgroup/memory/memory.limit_in_bytes",
            "/sys/fs/cgroup/a/b:c/memory.max",
            "/sys/fs/cgroup/a/memory.max",
            "/sys/fs/cgroup/memory.max",
        ];
        assert_eq!(
            limit_files("5:cpu:/x\n4:memory:/pod\nnoise\n0::/a/b:c\n"),
            expected.map(PathBuf::from)
        );
    }
}
