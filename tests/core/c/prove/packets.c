// Any radio packet, of any size that its length byte can give.
#include "prove.h"

#include "fk_packet.c"

static void try_size(size_t size) {
    INPUT(bytes, 256, size);
    fk_packet packet;
    if (fk_packet_parse(&packet, bytes, size)) return;
    // These need what the fields point to.
    if (packet.fragment) fk_crc32(packet.fragment, packet.fragment_size);
    if (packet.nonce) fk_crc32(packet.nonce, FK_NONCE_SIZE);
    if (packet.caller_nonce) fk_crc32(packet.caller_nonce, FK_NONCE_SIZE);
    //@ assert packet.fragment_size <= FK_MAX_FRAGMENT_SIZE;
}

static void try_opening(size_t size) {
    fk_radio_packet sealed;
    fk_packet packet;
    INPUT(key, FK_PACKET_KEY_SIZE, FK_PACKET_KEY_SIZE);
    sealed.size = (uint8_t)size;
    Frama_C_make_unknown((char *)sealed.bytes, size < sizeof sealed.bytes ? size : sizeof sealed.bytes);
    if (!fk_packet_open(&packet, &sealed, key)) Frama_C_show_each_accepted();
}

void main(void) {
    //@ loop unroll 300;
    for (size_t size = 0; size <= 255; size++) try_size(size), try_opening(size);
}
