// The ways in which a device comes by its identity. Each opens the space and gives the record to store.
import { discoveryKeyOf } from '../adapters/corestore.js'
import { equals, toId } from '../base/bytes.js'
import { openBox, randomBytes } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'
import type { Network } from '../network/network.js'
import {
  arrive,
  beSeen,
  join,
  type Attempt,
  type InviteCode,
  type Space,
  type SpaceKeys
} from '../space/index.js'
import type { IdentityRecord, IdentitySlot } from './identity-slot.js'
import { LocalDevice } from './local-device.js'
import { phraseKeys, type PhraseKeys } from './phrase-keys.js'
import { generatePhrase } from './phrase.js'
import { unsettleRooms } from './unsettle-rooms.js'

export interface Starter {
  slot: IdentitySlot
  open(self: LocalDevice, keys: SpaceKeys): Promise<Space>
}

export interface Started {
  self: LocalDevice
  record: IdentityRecord
}

export type IdentityJoin = { attempt: Attempt } & (
  | { how: 'pair'; invite: InviteCode; phrase: PhraseKeys | null }
  | { how: 'recover'; phrase: PhraseKeys; device(id: string): void }
)

function started(
  self: LocalDevice,
  space: Space,
  publicKey: Uint8Array,
  origin: IdentityRecord['origin']
): Started {
  const { key, outerKey } = space.constants
  const { attestation, root } = self
  const secretKey = self.identity?.secretKey ?? null
  return {
    self,
    record: {
      key,
      outerKey,
      publicKey,
      origin,
      device: self.keys.seed,
      attestation,
      root,
      secretKey
    }
  }
}

export async function reopen(starter: Starter, record: IdentityRecord): Promise<Started> {
  const self = new LocalDevice(record.device, null)
  const phrase = starter.slot.readPhrase(record.key)
  self.attestation = record.attestation
  self.root = record.root
  self.identity = record.secretKey && { publicKey: record.publicKey, secretKey: record.secretKey }
  if (phrase) self.learn(await phraseKeys(phrase))
  self.enrolling = true
  await starter.open(self, { key: record.key, outerKey: record.outerKey })
  return { self, record }
}

/** Only the device that made a phrase up may use the writer that derives from it. */
export async function create(starter: Starter, given: PhraseKeys | null): Promise<Started> {
  const phrase = given ?? (await phraseKeys(generatePhrase()))
  const seed = given ? await starter.slot.candidateSeed(discoveryKeyOf(given.key)) : randomBytes(32)
  const self = new LocalDevice(seed, phrase)
  self.enrolling = true
  const space = await starter.open(self, {
    key: phrase.key,
    outerKey: phrase.outerKey,
    founder: given ? undefined : phrase.founder
  })
  await space.mend()
  return started(self, space, phrase.identity.publicKey, given ? 'given' : 'generated')
}

export async function pair(
  starter: Starter,
  network: Network,
  joining: Extract<IdentityJoin, { how: 'pair' }>
): Promise<Started> {
  const { invite, phrase, attempt } = joining
  const self = new LocalDevice(await starter.slot.candidateSeed(invite.discoveryKey), phrase)
  const open = (keys: SpaceKeys): Promise<Space> => starter.open(self, keys)
  const space = await join(
    network,
    invite,
    { ...self.papers, credentials: undefined, open },
    attempt
  )

  const { member, facts } = space.access
  const root = phrase?.root ?? (member && openBox(member.grant, self.keys.box))
  if (!member || !facts.charter || root?.length !== 32) {
    throw CeroError.ATTESTATION_FAILED('The host did not hand over the keys of its identity')
  }
  self.root = root
  if (!phrase) self.attestation = member.attestation
  await beSeen(space, attempt)
  return started(self, space, facts.charter.identity, 'paired')
}

export async function recover(
  starter: Starter,
  joining: Extract<IdentityJoin, { how: 'recover' }>
): Promise<Started> {
  const { phrase, attempt } = joining
  const self = new LocalDevice(await starter.slot.candidateSeed(discoveryKeyOf(phrase.key)), phrase)
  joining.device(toId(self.member))
  const space = await starter.open(self, { key: phrase.key, outerKey: phrase.outerKey })
  // Enrolling comes last, so that an attempt which finds nobody leaves no trace.
  await history(space, attempt)
  await space.controlUnseated(() => (space.access.member ? [] : [self.enrollment()]))
  await arrive(space, attempt)
  await unsettleRooms(space)
  await beSeen(space, attempt)
  return started(self, space, phrase.identity.publicKey, 'recovered')
}

/** Waits until someone has sent what they know of the identity's devices. */
export async function history(space: Space, attempt: Attempt): Promise<void> {
  attempt.explain = () => ({ problem: space.status().problem })
  attempt.follow(space.life).reach('searching')
  await attempt.counting(space, () => space.findMembers(attempt, () => attempt.reach('connected')))
  attempt.reach('syncing')
}

export function checkSamePerson(phrase: PhraseKeys, invite: InviteCode): void {
  if (equals(discoveryKeyOf(phrase.key), invite.discoveryKey)) return
  throw CeroError.ATTESTATION_FAILED(
    'The phrase is not that of the identity which made this invite'
  )
}
