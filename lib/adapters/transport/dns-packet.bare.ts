// What '#dns-packet' is on Bare: the package asks for 'buffer' as it loads.
import packet from 'dns-packet' with { imports: '../bare-imports.json' }

export default packet
