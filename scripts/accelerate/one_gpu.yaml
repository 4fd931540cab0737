# accelerate launch --config_file scripts/accelerate/one_gpu.yaml scripts/pretrain.py --gradient-accumulation-steps 2
compute_environment: LOCAL_MACHINE
distributed_type: "NO"
num_processes: 1
mixed_precision: bf16
