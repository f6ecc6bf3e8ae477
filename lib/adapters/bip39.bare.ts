// What '#bip39' is on Bare: the package's hashes ask for 'node:crypto' as they load.
import bip39 from 'bip39' with { imports: './bare-imports.json' }

export default bip39
