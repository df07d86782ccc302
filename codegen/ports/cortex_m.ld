/* Follows a generated MEMORY block with the regions FLASH, STORE and RAM. */
ENTRY(fk_reset)

SECTIONS {
    .text : {
        KEEP(*(.vectors))
        KEEP(*(.vectors.chip))
        KEEP(*(.label))
        *(.text .text.* .rodata .rodata.*)
        . = ALIGN(4);
    } > FLASH

    .data : {
        fk_data_start = .;
        *(.data .data.*)
        . = ALIGN(4);
        fk_data_end = .;
    } > RAM AT > FLASH

    .bss (NOLOAD) : {
        *(.bss .bss.* COMMON)
        . = ALIGN(4);
        fk_bss_end = .;
    } > RAM

    /* Only reserves room, so that a build with too little left for the stack fails to link. */
    .stack (NOLOAD) : {
        . += 2048;
    } > RAM

    /DISCARD/ : { *(.ARM.exidx .ARM.exidx.* .ARM.extab .ARM.extab.*) }
}

fk_data_image = LOADADDR(.data);
fk_flash_end = LOADADDR(.data) + SIZEOF(.data);
fk_store_start = ORIGIN(STORE);
fk_stack_top = ORIGIN(RAM) + LENGTH(RAM);
