import { discoveryKeyOf } from '../adapters/corestore.js'
import { namespaceOf } from '../adapters/private/corestore-fields.js'
import { noop } from '../async/wait.js'
import { checkOptions } from '../base/args.js'
import { equals, fromId } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import type { ScopeTypes } from '../schema/spec.js'
import {
  arrive,
  checkExpiry,
  offNetwork,
  parseInvite,
  purgeSpace,
  type Attempt
} from '../space/index.js'
import { checkStore, Database } from '../store/database.js'
import { IdentitySlot } from './identity-slot.js'
import type { IdentityCore, IdentityOptions, ReplaceOptions } from './identity-types.js'
import { readMemberships } from './memberships.js'
import { phraseKeys } from './phrase-keys.js'
import { checkSamePerson, history, type IdentityJoin } from './start.js'
import { unsettleRooms } from './unsettle-rooms.js'

export async function pairing(
  text: unknown,
  seed: unknown,
  attempt: Attempt
): Promise<IdentityJoin> {
  const invite = parseInvite(text, 'identity')
  checkExpiry(invite)
  const phrase = seed === undefined || seed === null ? null : await phraseKeys(seed)
  if (phrase) checkSamePerson(phrase, invite)
  return { how: 'pair', invite, phrase, attempt }
}

export async function recovering(
  seed: unknown,
  attempt: Attempt,
  device: (id: string) => void = noop
): Promise<IdentityJoin> {
  return { how: 'recover', phrase: await phraseKeys(seed), attempt, device }
}

const targetOf = (joining: IdentityJoin): Uint8Array =>
  joining.how === 'pair' ? joining.invite.discoveryKey : discoveryKeyOf(joining.phrase.key)

export const isSame = (old: IdentityCore, joining: IdentityJoin): boolean =>
  equals(old.space.constants.discoveryKey, targetOf(joining))

/** Coming back after a removal loses nothing, so it needs no `replace`. */
export function checkReplace(
  old: IdentityCore,
  joining: IdentityJoin,
  replace: boolean | undefined
): void {
  const same = isSame(old, joining)
  if (same && old.space.access.removed) return
  if (same && joining.how === 'pair') {
    throw CeroError.ALREADY_PAIRED('This device belongs to that identity already')
  }
  if (replace === true || old.isBlank) return
  throw CeroError.ALREADY_PAIRED(
    'This device has an identity that is in use: pass { replace: true } to erase it'
  )
}

/** Opens `next` by joining. It is not the stored identity until `commit`. */
export async function joinAs(
  next: IdentityCore,
  joining: IdentityJoin,
  keep: boolean,
  accept?: () => Promise<void>
): Promise<void> {
  next.joining = joining
  try {
    await next.ready()
    await accept?.()
    await next.commit()
  } catch (error) {
    // The failure to join is the one to report. What a failed purge leaves is never opened.
    await next.close().catch(noop)
    if (!keep && next.hasSpace) await next.slot.purge(next.space.constants.key).catch(noop)
    throw error
  }
}

/** `recover` on a device that has this identity open. A removed one gets its place back. */
export async function recoverInPlace(
  identity: IdentityCore,
  joining: Extract<IdentityJoin, { how: 'recover' }>
): Promise<void> {
  const { space } = identity
  if (space.networking === 'off') throw offNetwork()
  joining.device(identity.deviceId)
  await history(space, joining.attempt).finally(space.demand())
  await identity.regain(joining.phrase)
  await arrive(space, joining.attempt)
  await unsettleRooms(space)
}

/** Gives what erases `old` and its rooms from the store, to be called once they are closed. */
export async function eraser(old: IdentityCore): Promise<() => Promise<void>> {
  const rooms = await readMemberships(old.space)
  return async () => {
    await old.slot.purge(old.record.key)
    for (const { id } of rooms) await purgeSpace(old.slot.db, discoveryKeyOf(fromId(id)))
  }
}

/** `Identity.pair` and `Identity.recover`, on a store that may hold an identity already. */
export async function replaceIdentity<T extends ScopeTypes, Made extends IdentityCore>(
  store: object,
  make: (options: IdentityOptions<T>) => Made,
  given: (IdentityOptions<T> & ReplaceOptions) | undefined,
  joining: IdentityJoin
): Promise<Made> {
  const options = { ...checkOptions(given), seed: undefined }
  const db = await Database.of(checkStore(store))
  const slot = new IdentitySlot(
    db,
    await db.unlock(options.storageKey ?? null),
    namespaceOf(checkStore(store))
  )
  let erase: () => Promise<void> = async () => {}
  let same = false
  if (await slot.read()) {
    const old = make({ ...options, replicate: false, local: undefined })
    try {
      await old.ready().catch((error) => {
        if (error.code !== 'STORAGE_LOCKED') throw error
        throw CeroError.ALREADY_PAIRED('This store holds an identity that is open', {}, error)
      })
      checkReplace(old, joining, options.replace)
      same = isSame(old, joining)
      if (!same) erase = await eraser(old)
    } finally {
      await old.close()
    }
  }
  const next = make(options)
  await joinAs(next, joining, same)
  await erase()
  return next
}
