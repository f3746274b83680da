// A party that left with its arrival still counted would end the phase early.

fn main() {
    let phaser = aqs::Phaser::new(0);
    let mut party = phaser.party().unwrap();
    let _wait = party.arrive_and_wait();
    drop(party);
}
