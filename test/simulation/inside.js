// Where a simulated device stands in the room.
export const isOpen = ({ room }) => Boolean(room) && !room.life.aborted
export const isInside = (device) =>
  isOpen(device) && device.room.space.access.role && device.room.space.access.member
export const isAble = (device) => isOpen(device) && device.room.space.access.able
