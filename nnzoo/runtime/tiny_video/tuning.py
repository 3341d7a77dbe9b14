from types import SimpleNamespace
T = SimpleNamespace(m_knee0=1.5, m_knee1=2.0, m_bits=1.0, m_merge=12, m_ref=1.3, m_stride=4, m_both=30, m_split=30, m_rect=10, m_weight=1.0,
 r_knee=1.5, r_least=6, r_gain=1.0, r_rival=1.0, r_only=0.93, r_intra=2.0, r_mode=1.0, r_tries=2, r_empty=10, r_flat=0.0,
 lam=1.0, chroma=-4, group=32, strength=0.5, keep=1.0, block=1.0, future=1.0, ld_period=4, ld_key=2.0, ld_anchor=1.0, ld_mid=0.3, ld_keep=1.0, ld_adapt=0.0, ld_refs=4, tf=1.0, tf_reach=4, tf_width=0.5, tf_min=2.0, leaf=0.0, b_refs=3, ld_block=1.0, key_extra=0.0)
