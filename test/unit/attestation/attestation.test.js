import test from 'brittle'
import b4a from 'b4a'
import keet from 'keet-identity-key'
import {
  attestDevice,
  attestFirstDevice,
  createAttestation,
  identityKeys,
  signData,
  verifyAttestation,
  verifyDevice
} from '../../../dist/lib/attestation/attestation.js'
import { toSignable } from '../../../dist/lib/attestation/signable.js'
import { hash, randomBytes, sign, signingKeyPair, verify } from '../../../dist/lib/base/crypto.js'
import { LIMITS } from '../../../dist/lib/base/limits.js'
import { generatePhrase, phraseToSeed } from '../../../dist/lib/identity/phrase.js'
import { failure } from '../../helpers/index.js'

const STAMP = 72
const newKeys = () => signingKeyPair(randomBytes(32))
const [alice, laptop, phone, mallory] = Array.from({ length: 4 }, newKeys)
const laptopProof = attestFirstDevice(alice, laptop.publicKey)
const phoneProof = attestDevice(phone.publicKey, laptop, laptopProof)
const data = b4a.from('hello')
const attest = (what = data) => createAttestation(what, phone, phoneProof)

/** Every proof that differs from this one by a flipped bit or by being cut short, and a longer one. */
function* damaged(proof) {
  for (let i = 0; i < proof.length; i++) {
    yield proof.with(i, proof[i] ^ (1 << (i % 8)))
    yield proof.subarray(0, i)
  }
  yield b4a.concat([proof, b4a.alloc(1)])
}

/** A proof by the phone with its clock at `ms`. It also pins the format of the stamp. */
function attestAt(ms) {
  const body = keet.attestData(data, phone, phoneProof)
  const time = b4a.from(new BigUint64Array([BigInt(ms) * 1000n]).buffer)
  return b4a.concat([body, time, sign(hash('attestation-time', time, body), phone.secretKey)])
}

test('a phrase gives the identity that keet derives from it', async (t) => {
  const mnemonic = generatePhrase()
  const { keyPair } = await identityKeys(phraseToSeed(mnemonic))
  t.alike(keyPair, (await keet.from({ mnemonic })).identityKeyPair)
})

test('a device proof holds for its identity and device alone', (t) => {
  t.ok(verifyDevice(laptopProof, alice.publicKey, laptop.publicKey))
  t.ok(verifyDevice(new Uint8Array(phoneProof), alice.publicKey, phone.publicKey))
  t.alike(keet.verify(phoneProof, null).devicePublicKey, phone.publicKey)

  t.absent(verifyDevice(phoneProof, mallory.publicKey, phone.publicKey))
  t.absent(verifyDevice(phoneProof, alice.publicKey, laptop.publicKey))
  const grafted = attestDevice(mallory.publicKey, mallory, laptopProof)
  t.absent(verifyDevice(grafted, alice.publicKey, mallory.publicKey))
  const unsigned = b4a.concat([laptopProof.subarray(0, 41), b4a.alloc(2)])
  t.ok(keet.verify(unsigned, null), 'keet takes a chain with no signature in it')
  t.absent(verifyDevice(unsigned, alice.publicKey, alice.publicKey))
  t.absent(verifyDevice(attest().proof, alice.publicKey, phone.publicKey))
  t.absent([...damaged(phoneProof)].some((p) => verifyDevice(p, alice.publicKey, phone.publicKey)))
})

test('a chain of devices has a limit, for its makers and its readers alike', async (t) => {
  let proof = laptopProof
  for (let n = 1; n < LIMITS.chain; n++) proof = attestDevice(laptop.publicKey, laptop, proof)
  t.ok(verifyDevice(proof, alice.publicKey, laptop.publicKey))
  t.is((await failure(() => attestDevice(phone.publicKey, laptop, proof))).code, 'LIMIT_EXCEEDED')
  const longer = keet.attestDevice(phone.publicKey, laptop, proof)
  t.absent(verifyDevice(longer, alice.publicKey, phone.publicKey))
})

test('an attestation names its identity and device, to us and to keet', (t) => {
  const { proof, receipt } = attest()
  const keys = { identityPublicKey: alice.publicKey, devicePublicKey: phone.publicKey }
  t.alike(verifyAttestation(proof, data), { receipt, ...keys })
  t.alike(keet.verify(proof, data, { receipt }), { receipt: receipt.subarray(0, 8), ...keys })
  t.ok(verifyAttestation(proof, data, { expectedIdentity: alice.publicKey }))
  t.is(verifyAttestation(proof, data, { expectedIdentity: mallory.publicKey }), null)
  t.is(verifyAttestation(proof, b4a.from('other')), null)
  t.ok(verifyAttestation(attest({ a: 1, b: 2 }).proof, { b: 2, a: 1 }))
  t.ok(verifyAttestation(attest(b4a.alloc(0)).proof, b4a.alloc(0)))
})

test('garbage gives null', (t) => {
  for (const proof of [null, undefined, 'proof', {}, [1], randomBytes(400), phoneProof]) {
    t.is(verifyAttestation(proof, data), null)
  }
  const passed = [...damaged(attest().proof)].filter((p) => verifyAttestation(p, data))
  t.alike(passed, [keet.attestData(data, phone, phoneProof)], 'only the proof without its stamp')
})

test('maxAge goes by the time of the proof, which cannot be swapped or dropped', (t) => {
  const opts = { maxAge: 300_000 }
  const old = attestAt(Date.now() - 600_000)
  const fresh = attest().proof
  t.ok(verifyAttestation(fresh, data, opts))
  t.ok(verifyAttestation(old, data))
  t.is(verifyAttestation(old, data, opts), null)
  t.ok(verifyAttestation(attestAt(Date.now() + 30_000), data, opts), 'a clock a little ahead')
  t.is(verifyAttestation(attestAt(Date.now() + 600_000), data, opts), null)

  const stripped = old.subarray(0, -STAMP)
  t.is(verifyAttestation(stripped, data, opts), null)
  const swapped = b4a.concat([stripped, attest(b4a.from('other')).proof.subarray(-STAMP)])
  t.is(verifyAttestation(swapped, data, opts), null)
})

test('a receipt refuses its own proof and older ones', (t) => {
  const proofs = Array.from({ length: 50 }, () => attest().proof)
  let receipt = null
  for (const proof of proofs) receipt = verifyAttestation(proof, data, { receipt }).receipt
  t.absent(proofs.some((proof) => verifyAttestation(proof, data, { receipt })))
  t.is(verifyAttestation(proofs[0].subarray(0, -STAMP), data, { receipt }), null)
  t.ok(verifyAttestation(createAttestation(data, laptop, laptopProof).proof, data, { receipt }))
})

test('a wrong option is an error, not a check left out', async (t) => {
  const wrong = [{ maxAge: NaN }, { maxAge: '5' }, { expectedIdentity: null }, { receipt: data }]
  for (const opts of wrong) {
    const error = await failure(() => verifyAttestation(attest().proof, data, opts))
    t.is(error.code, 'INVALID_ARGUMENT')
    t.alike([error.details.field], Object.keys(opts))
  }
})

test('signing or attesting chosen bytes never attests a device', async (t) => {
  const header = laptopProof.subarray(0, 41)
  const statement = b4a.concat([b4a.from([0]), header.subarray(1), mallory.publicKey])
  const accepts = (links, signature) => {
    const chain = [b4a.from([links.length + 1]), ...links, mallory.publicKey, signature]
    const proof = b4a.concat([header, ...chain, b4a.from([0])])
    return verifyDevice(proof, alice.publicKey, mallory.publicKey)
  }
  t.ok(accepts([], sign(statement, alice.secretKey)), 'a bare signature would')
  t.is((await failure(() => signData(statement, alice))).code, 'INVALID_ARGUMENT')
  t.is((await failure(() => signData(statement.with(0, 1), alice))).code, 'INVALID_ARGUMENT')
  t.ok(verify(statement, signData(statement, phone), phone.publicKey), 'other bytes are signed')

  const links = [laptopProof.subarray(42, -1)]
  t.ok(accepts(links, sign(statement, laptop.secretKey)), 'a bare signature by a device would')
  for (const chosen of [statement, mallory.publicKey]) {
    const { proof } = createAttestation(chosen, laptop, laptopProof)
    t.absent(accepts(links, proof.subarray(-STAMP - 64, -STAMP)))
    t.absent(accepts(links, proof.subarray(-64)))
  }
})

test('JSON is signed in one canonical form', async (t) => {
  const text = (value) => b4a.toString(toSignable(value))
  t.is(toSignable(data), data)
  t.is(
    text({ b: [{ y: null, x: 'é\n' }, -0], 9: true, 10: 1e21, gone: undefined }),
    '{"10":1e+21,"9":true,"b":[{"x":"é\\n","y":null},0]}'
  )
  t.is(text(JSON.parse('{"__proto__":1}')), '{"__proto__":1}')
  t.not(text('\ud800'), text('\ud801'))

  const loop = {}
  loop.self = loop
  for (const value of [undefined, NaN, 1n, () => {}, new Date(), { data }, [undefined], loop]) {
    t.is((await failure(() => toSignable(value))).code, 'INVALID_ARGUMENT')
  }
})
