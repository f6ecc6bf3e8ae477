import { create, home, internet, invite, join, labTest, peer, reaches } from './lab/index.js'

labTest('Node and Bare meet through two home routers', { short: true }, async (t) => {
  const { bootstrap } = await internet()
  home(1, ['a'])
  home(2, ['b'])
  const [alice, bob] = await Promise.all([
    peer('a', { bootstrap }),
    peer('b', { bootstrap }, { bare: true })
  ])
  await create(alice)
  await join(bob, await invite(alice))
  await reaches(alice, bob)
  await reaches(bob, alice)
  t.is(await alice.run(() => room.members.count()), 2)
  t.ok(await bob.run(() => typeof Bare !== 'undefined'))
})
