//! What must come true once the faults have stopped.

use crate::{
    NAMES,
    coordinator::Term,
    process::Process,
    schedule::{Actor, ms},
    world::World,
};

/// The longest fault lasts 9 s, and a dead stream, a dead attempt and a pause take 9 s more.
const TO_RECOVER_MS: u64 = 25_000;
/// A few trips over the network and to the disk, and shorter than any timeout.
const AT_ONCE_MS: u64 = 800;

pub(crate) fn check(world: &mut World) {
    world.run_until(ms(TO_RECOVER_MS), |_| false);
    world.is_busy = false;
    world.run_until(ms(1000), |_| false);
    world.round();
    world.run_until(ms(1000), |_| false);
    expect(world, 0, "all agree, with one process in touch for each name", have_converged);
    let holders = holders(world);
    confirmations_overtake_reports(world, &holders);
    expect(world, 0, "each name stays with its process", |world| self::holders(world) == holders);
    let host = holders[world.schedule.below(holders.len())];
    a_restart_is_quick_and_warm(world, host);
}

fn expect(world: &mut World, within_ms: u64, what: &str, holds: impl Fn(&World) -> bool) {
    if !world.run_until(ms(within_ms), holds) {
        world.schedule.fail(format_args!("it is not so that {what}"));
    }
}

fn leader(world: &World) -> Option<&Term> {
    world.terms[world.leader()?].as_ref()
}

fn is_in_touch(process: &Option<Process>) -> bool {
    process.as_ref().is_some_and(|process| process.machine.contact().is_in_touch())
}

/// The hosts whose process is in touch.
fn holders(world: &World) -> Vec<usize> {
    (0..world.hosts.len()).filter(|&host| is_in_touch(&world.processes[host])).collect()
}

fn have_converged(world: &World) -> bool {
    let (Some(term), store, now) = (leader(world), &world.store, world.schedule.now) else {
        return false;
    };
    let mut names: Vec<_> = holders(world).into_iter().map(|at| world.hosts[at].name).collect();
    names.sort_unstable();
    let members_agree = term.members.iter().all(|member| {
        member.connected
            && (member.sequence, member.collected) == (store.log.head(), term.collect)
            && (member.epoch, member.filled.epoch) == (store.epoch, store.epoch)
    });
    let processes_agree = world.hosts.iter().zip(&world.processes).all(|(host, process)| {
        let Some(process) = process else { return false };
        let (contact, member) = (process.machine.contact(), &term.members[host.name]);
        let is_saved =
            host.files.bookmark.as_ref().is_some_and(|it| it.sequence == member.sequence);
        let is_level = process.config == Some(world.file.config(host))
            && process.part.epoch == store.epoch
            && (is_saved || host.directory == 0);
        let is_refused =
            contact.unready().is_some() && member.error(now).contains("second process");
        process.cache.is_idle() && if contact.is_in_touch() { is_level } else { is_refused }
    });
    names.into_iter().eq(0..NAMES.len()) && members_agree && processes_agree
}

fn purge(world: &mut World, what: &str) {
    world.last_purge = None;
    world.change();
    expect(world, AT_ONCE_MS, what, |world| world.last_purge == Some(true));
}

fn confirmations_overtake_reports(world: &mut World, holders: &[usize]) {
    for &host in holders.iter().filter(|&&host| !world.hosts[host].is_first_release) {
        if let Some(process) = &mut world.processes[host] {
            process.reports = vec![12; 3];
        }
        world.schedule.wake(Actor::Host(host), world.schedule.now);
    }
    world.run_until(ms(100), |_| false);
    purge(world, "a purge is confirmed at once while nodes report much demand");
}

fn a_restart_is_quick_and_warm(world: &mut World, at: usize) {
    let host = world.hosts[at].clone();
    let is_rival = |(other, it): (usize, &crate::host::Host)| other != at && it.name == host.name;
    // Nodes of the first release do not say that they stand by, so a name goes to the quicker.
    if world.hosts.iter().enumerate().any(|other| is_rival(other) && other.1.is_first_release) {
        return;
    }
    if !host.copies_on_write {
        world.hosts[at].full_until = world.schedule.now + ms(60_000);
    }
    purge(world, "a purge is confirmed at once on a full disk");
    let held = world.hosts[at].disk_tier.clone();
    let is_known = host.directory != 0 && !host.is_first_release;
    let silently = is_known && world.schedule.one_in(2);
    world.kill_node(at, silently);
    world.start_node(at);
    expect(world, AT_ONCE_MS, "a restarted node gets in at once", |world| {
        is_in_touch(&world.processes[at])
    });
    expect(world, 0, "a restarted node has kept its disk tier", |world| {
        host.directory == 0 || world.hosts[at].disk_tier == held
    });
}
